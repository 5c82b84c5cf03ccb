/**
 * Freeing buffers without waiting for the garbage collector.
 *
 * Node makes a new buffer for every TLS record, in each direction, and collecting them costs more than the cipher. A
 * buffer that is transferred to a closed port is freed at once.
 */
import { MessageChannel, type MessagePort } from "node:worker_threads"

/** Smaller buffers are not worth the call. */
const smallest = 8 * 1024

let nowhere: MessagePort | undefined

const closedPort = (): MessagePort => {
  const { port1 } = new MessageChannel()
  port1.close()
  return port1
}

/** Detaches the buffers behind `chunks`. Each must have had its buffer to itself. */
export const free = (chunks: ReadonlyArray<Uint8Array>): void => {
  const buffers: Array<ArrayBuffer> = []
  for (const { buffer, byteOffset, length } of chunks) {
    if (buffer.byteLength >= smallest && byteOffset + length === buffer.byteLength) buffers.push(buffer as ArrayBuffer)
  }
  if (buffers.length > 0) (nowhere ??= closedPort()).postMessage(undefined, buffers)
}
