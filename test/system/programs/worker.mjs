// Node 20 does not apply `--import tsx` to threads, so a worker loads its TypeScript by itself.
import { register } from "tsx/esm/api"

register()
await import("./worker.ts")
