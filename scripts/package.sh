#!/bin/sh
# Checks the package as a user gets it: from the tarball, from a git URL (so, as committed), and without koffi.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

npm pack --silent --pack-destination "$work" >/dev/null
tarball=$(ls "$work"/*.tgz)
node_modules/.bin/publint run "$tarball" --strict
node_modules/.bin/attw "$tarball" --profile esm-only

# try FOLDER DRIVER SOURCE [NPM FLAG]: installs SOURCE in an empty folder, and runs the README's example there.
try() (
  mkdir "$work/$1"
  cd "$work/$1"
  driver=$2
  shift 2
  echo '{ "private": true, "type": "module" }' >package.json
  npm install --no-audit --no-fund --loglevel=error "$@" effect@3 @effect/platform typescript@5.9 @types/node@20
  awk '/^```ts$/ { inside = 1; next } inside && /^```$/ { exit } inside' "$root/README.md" >example.ts
  npx tsc --declaration --strict --skipLibCheck --target es2022 --module nodenext example.ts
  timeout 60 node example.js | grep -x HELLO
  timeout 60 node --input-type=module -e '
    import { Effect } from "effect"
    import { Network } from "effect-sockets"
    import { NodeNetwork } from "effect-sockets/node"
    import "effect-sockets/testing"
    const { driver, reason } = await Effect.runPromise(Effect.provide(Network.Network, NodeNetwork.layer))
    console.log(`${driver}: ${reason}`)
  ' | grep "^$driver: "
  test ! -e node_modules/@effect/rpc
  test ! -e node_modules/@effect/cluster
)

try tarball native "$tarball"
try no-koffi portable "$tarball" --omit=optional
try git native "git+file://$root"
