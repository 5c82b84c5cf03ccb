import { networkInterfaces } from "node:os"

if (Object.keys(networkInterfaces()).some((name) => name !== "lo")) {
  throw new Error(
    "The interop tests start other people's servers. Run them with `npm run test:interop`, which isolates them."
  )
}
