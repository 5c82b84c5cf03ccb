#!/bin/sh
# Checks the Effect 3 package as a user gets it: from the tarball, from a git URL (so, as committed), and without koffi.
set -eu
. "$(dirname "$0")/steps.sh"
tarball=$(ls "$root"/build/effect-sockets-0.*.tgz)
lint "$tarball"

# try NAME DRIVER SOURCE [NPM FLAG]
try() {
  project "$1"
  driver=$2
  shift 2
  add "$@" effect@3 @effect/platform
  expect '^HELLO$' on node example.js
  expect "^$driver: " on node driver.mjs
  for heavy in rpc cluster platform-node; do
    test ! -e "node_modules/@effect/$heavy" || fail "A plain install brought @effect/$heavy"
  done
}

try git native "git+file://$root"
try no-koffi portable "$tarball" --omit=optional
try tarball native "$tarball"
on node load.mjs platform
types
add $(optional_peers)
on node load.mjs
types
sh "$root/scripts/package/managers.sh" "$tarball"
