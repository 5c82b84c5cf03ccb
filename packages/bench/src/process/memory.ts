import { setImmediate } from "node:timers/promises"
import { getHeapStatistics } from "node:v8"

/** Bytes in use by this process. */
export interface Memory {
  /** JavaScript objects, and the buffers that they hold. */
  readonly live: number
  /** Resident memory, less the part of V8's heap that is empty. It includes what Node and libc allocate. */
  readonly resident: number
}

/** Collects garbage, and then measures. It needs `--expose-gc`. */
export const settledMemory = async (): Promise<Memory> => {
  if (globalThis.gc === undefined) throw new Error("run Node with --expose-gc")
  // Native objects and buffers are freed a turn after the collection that finds them dead.
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc()
    await setImmediate()
  }
  const { external, rss } = process.memoryUsage()
  const heap = getHeapStatistics()
  return { live: heap.used_heap_size + external, resident: rss - heap.total_physical_size + heap.used_heap_size }
}
