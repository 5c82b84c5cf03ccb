# What the checks of both packages are made of. Each check works in a project of its own, outside the repository.
cd "$(dirname "$0")/../.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

fail() {
  echo "$*" >&2
  exit 1
}

# lint TARBALL
lint() {
  "$root/node_modules/.bin/publint" run "$1" --strict
  "$root/node_modules/.bin/attw" "$1" --profile esm-only --format ascii >"$work/attw" || fail "$(cat "$work/attw")"
}

# project NAME: goes to a new project, which holds the README's program.
project() {
  echo "$1"
  mkdir "$work/$1"
  cd "$work/$1"
  echo '{ "private": true, "type": "module" }' >package.json
  awk '/^```ts$/ { inside = 1; next } inside && /^```$/ { exit } inside' "$root/README.md" >example.ts
  cp example.ts example.js # It has no annotations.
  cp "$root"/scripts/package/*.mjs .
}

# add ARGUMENT...: installs with npm, which must find nothing wrong with the peers.
add() {
  npm install --no-audit --no-fund --prefer-offline --strict-peer-deps --loglevel=warn "$@" >npm.log 2>&1 ||
    fail "$(cat npm.log)"
  if grep -iE 'peer|ERESOLVE' npm.log; then fail "npm warned about peers"; fi
}

# on RUNTIME FILE...: runs a program on a node, a bun or a deno.
on() {
  case $(basename "$1") in
    deno*) runtime=$1 && shift && timeout 120 "$runtime" run --allow-all "$@" ;;
    *) timeout 120 "$@" ;;
  esac
}

# expect PATTERN COMMAND...: the command must succeed, and print a line that matches.
expect() {
  pattern=$1
  shift
  output=$("$@") || fail "$* failed: $output"
  echo "$output" | grep -- "$pattern" || fail "$* did not print $pattern: $output"
}

# optional_peers: those of the installed package, as npm takes them.
optional_peers() {
  node -p 'const { peerDependencies, peerDependenciesMeta } = require("./node_modules/effect-sockets/package.json")
    Object.keys(peerDependenciesMeta ?? {}).map((name) => `${name}@${peerDependencies[name]}`).join(" ")'
}

# types: checks the README's program and the declarations of the paths that load.mjs last found, libraries included.
types() {
  "$root/node_modules/.bin/tsc" --declaration --emitDeclarationOnly --outDir types --strict --target es2022 \
    --lib esnext,dom --module nodenext --typeRoots "$root/node_modules/@types" --types node --listFiles \
    example.ts paths.ts >tsc.log || fail "$(grep -v '^/' tsc.log)"
  if grep /effect-sockets/dist/effect/ tsc.log; then fail "The public types lead to packages/effect"; fi
}
