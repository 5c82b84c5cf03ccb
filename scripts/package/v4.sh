#!/bin/sh
# `v4.sh [RUNTIME...]` checks the Effect 4 package as a user gets it: from the tarball, from its branch, and without
# koffi. A runtime is the path of a node, a bun or a deno. The first must be a node: by default, Node 22.
set -eu
. "$(dirname "$0")/steps.sh"
[ $# -gt 0 ] || set -- "$(npx -y node@22 -p process.execPath)"
PATH=$(dirname "$1"):$PATH
tarball=$(ls "$root"/build/effect-sockets-4.*.tgz)
lint "$tarball"

# try NAME DRIVER SOURCE [NPM FLAG]
try() {
  project "$1"
  driver=$2
  shift 2
  add "$@" effect@4
  expect '^HELLO$' on node example.js
  expect "^$driver: " on node driver.mjs
  test ! -e node_modules/@effect || fail "A plain install brought $(ls node_modules/@effect)"
}

git clone --quiet --no-checkout "$root" "$work/repository"
(cd "$work/repository" && node "$root/scripts/branch.mjs" "$tarball")
try git native "git+file://$work/repository#effect-4"
try no-koffi portable "$tarball" --omit=optional
try tarball native "$tarball"
test -e node_modules/effect-sockets/docs/api/README.md || fail "The package has no API reference"
for runtime in "$@"; do
  echo "$runtime"
  expect '^HELLO$' on "$runtime" example.js
  on "$runtime" load.mjs platform
done
types
add $(optional_peers)
on node load.mjs
types
