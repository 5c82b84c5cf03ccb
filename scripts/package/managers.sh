#!/bin/sh
# `managers.sh TARBALL` installs the package for Effect 3 with pnpm, yarn and bun, and runs the README's program on each.
set -eu
tarball=$(realpath "$1")
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# with NAME RUNTIME INSTALL...
with() (
  mkdir "$work/$1"
  cd "$work/$1"
  runtime=$2
  shift 2
  echo '{ "private": true, "type": "module" }' >package.json
  "$@" "$tarball" effect@3 @effect/platform
  # With the native driver by name, so that a koffi which did not survive the install is a failure.
  awk '/^```ts$/ { inside = 1; next } inside && /^```$/ { exit } inside' "$root/README.md" |
    sed 's/NodeNetwork\.layer\b/NodeNetwork.layerNative/' >example.js
  timeout 60 $runtime example.js >output
  grep -x HELLO output
)

with pnpm node npx -y pnpm@10 add
with yarn node npx -y yarn@1 add --silent --cache-folder "$work/yarn-cache"
with bun "npx -y bun@1" npx -y bun@1 add
