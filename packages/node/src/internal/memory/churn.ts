/**
 * Keeping the memory of large reads in the process.
 *
 * V8 frees dead buffers some 32 MiB at a time. glibc hands that much back to the kernel, and the next reads fault every
 * page in again, which costs several times the reads themselves. But once it has freed one large block, glibc keeps up
 * to twice that size for reuse (mallopt(3), on the dynamic `M_MMAP_THRESHOLD`). So a thread that reads in bulk frees
 * one, untouched. A program that has tuned its allocator, or has another, sees no change.
 */
import { free } from "./free.js"
import { pace } from "./pacing.js"

/** Just under the largest block that glibc adapts to. */
const block = 31 * 1024 * 1024
const largeRead = 16 * 1024

/** How many more bytes of large reads make a bulk reader. */
let left = 4 * 1024 * 1024

/** Notes that a read has made a new buffer. */
export const noteBuffer = (size: number): void => {
  if (size < largeRead) return
  if (left <= 0) return pace(size)
  left -= size
  if (left > 0) return
  try {
    free([Buffer.allocUnsafeSlow(block)])
  } catch {
    // With so little address space left, the memory is better handed back.
  }
}
