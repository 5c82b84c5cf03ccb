#!/bin/sh
# Runs the interop tests in a network namespace of their own, in which other people's servers can reach only loopback.
set -eu
command -v ip >/dev/null || { echo "The interop tests need ip: apt-get install iproute2" >&2; exit 1; }
[ "$(id -u)" = 0 ] || { echo "The interop tests make network namespaces, so they must run as root." >&2; exit 1; }
cd "$(dirname "$0")/.."
exec unshare --net sh -c 'ip link set lo up && exec node_modules/.bin/vitest run --config vitest.interop.ts "$@"' sh "$@"
