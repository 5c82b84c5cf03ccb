/**
 * Keeping large reads from causing full collections.
 *
 * From version 13, V8 marks the whole heap for every 64 MiB of new buffers, unless a young collection has freed them
 * first. But only young objects bring one on, and a program that just moves bytes makes hardly any. So each large buffer
 * is matched by young garbage of its size, which costs far less than the marking.
 */
import { runtime } from "../runtime.js"

const isNeeded = runtime !== "Bun" && Number.parseInt(process.versions.v8) >= 13
const slots = 2048
const slotSize = 8

/** Neither the engine nor a bundler can tell that what `Reflect` stores here is unused. */
const sink = { last: undefined }

export const pace = (size: number): void => {
  if (!isNeeded) return
  for (let left = size; left > 0; left -= slots * slotSize) Reflect.set(sink, "last", new Array(slots))
}
