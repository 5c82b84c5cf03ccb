packages:
  - packages/*
  - packages/effect/v4

# Each of these ships its binary in a registry package, so no install script has to run.
ignoredBuiltDependencies:
  - "@parcel/watcher"
  - dprint
  - esbuild
  - koffi
  - msgpackr-extract
