#!/bin/sh
# Everything about both builds that can be checked without running them. The longest come first.
set -eu
cd "$(dirname "$0")/.."
exec node scripts/together.mjs \
  "tsc -p tsconfig.json" \
  "tsc -p tsconfig.v4.json" \
  "tsc -p packages/core" \
  "tsx scripts/docs.ts v3" \
  "tsx scripts/docs.ts v4" \
  "tsx scripts/api.ts v3 --check" \
  "tsx scripts/api.ts v4 --check" \
  "tsx scripts/structure.ts"
