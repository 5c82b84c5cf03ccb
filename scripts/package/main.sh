#!/bin/sh
# `main.sh [RUNTIME...]` checks both tarballs, side by side. The runtimes are for v4.sh.
set -eu
cd "$(dirname "$0")/../.."
exec node scripts/together.mjs "sh scripts/package/v3.sh" "sh scripts/package/v4.sh $*"
