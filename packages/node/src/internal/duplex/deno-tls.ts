/** Where a `TLSSocket` on top of a stream is not Node's. */
import { Duplex } from "node:stream"
import { TLSSocket } from "node:tls"
import { afterLook } from "../portable/watched.js"
import { runtime } from "../runtime.js"
import { under } from "./layered.js"

/** More than a handshake, which has to go on although nobody reads. */
const readAhead = 128 * 1024

/** Deno's takes in all that comes although it is paused, and loses an end that it meets then. This mends both. */
export const paceDenoTls = (stream: Duplex): void => {
  if (runtime !== "Deno" || !(stream instanceof TLSSocket)) return
  const lower = under(stream).findLast((layer) => layer instanceof Duplex)
  if (lower === undefined || lower.listenerCount("data") === 0) return
  let chunks = 0
  let unasked = 0
  const endOnceDrained = (): void => {
    if (!lower.readableEnded || stream.isPaused() || stream.readableEnded || stream.destroyed) return
    const before = chunks
    afterLook(() => {
      const drained = chunks === before && !stream.isPaused() && stream.readableLength === 0
      if (drained) stream.push(null)
      else endOnceDrained()
    })
  }
  lower.on("end", endOnceDrained).on("data", (records: Uint8Array) => {
    if (stream.isPaused() && (unasked += records.length) > readAhead) lower.pause()
  })
  stream.on("data", () => chunks++).on("resume", () => {
    if (stream.isPaused()) return
    unasked = 0
    lower.resume()
    endOnceDrained()
  })
}
