/**
 * UDP segmentation offload. Nearly all of a small datagram's cost is its way through the kernel, so neighbours in a batch
 * that have one size and one destination go that way together. They are cut apart again before anybody receives them.
 */
import type { Driver } from "effect-sockets"
import { C } from "../abi.js"
import { getInt } from "../options.js"
import type { NativeSocket } from "../socket.js"

/** A segment cannot be fragmented, so it must fit an Ethernet frame under IPv6. */
const largestSegment = 1452
const largestTrain = 65_000
const mostSegments = 64
/** Fewer do not repay the control message. */
const fewestSegments = 3

/** A batch, with how many of the caller's datagrams each of its messages stands for. */
export interface Trains {
  readonly messages: ReadonlyArray<Driver.Outgoing>
  readonly lengths: ReadonlyArray<number>
}

const allowed = new WeakMap<NativeSocket, boolean>()

/** From now on, this socket's datagrams go one by one. */
export const stopSegmenting = (socket: NativeSocket): void => void allowed.set(socket, false)

const canSegment = (socket: NativeSocket): boolean => {
  // An old kernel would ignore the control message, and send one long datagram. One that reports UDP_GRO is not old.
  if (!allowed.has(socket)) allowed.set(socket, typeof getInt(socket, C.IPPROTO_UDP, C.UDP_GRO) === "number")
  // The program may have a segment size of its own.
  return allowed.get(socket) === true && (!socket.foreignOptions || getInt(socket, C.IPPROTO_UDP, C.UDP_SEGMENT) === 0)
}

/** The payloads, from `start` on, that can go together. */
const trainAt = (messages: ReadonlyArray<Driver.Outgoing>, start: number): Array<Uint8Array> => {
  const first = messages[start]
  const size = first?.payload.length ?? 0
  const limit = size === 0 || size > largestSegment ? 0 : Math.min(mostSegments, Math.floor(largestTrain / size))
  const train: Array<Uint8Array> = []
  for (let next = first; next !== undefined && train.length < limit; next = messages[start + train.length]) {
    const { address, control, payload } = next
    if (!(payload instanceof Uint8Array) || payload.length !== size || address !== first?.address) break
    if (control.length > 0) break
    train.push(payload)
  }
  return train
}

/** The batch with its runs joined, or nothing if it has none or the socket cannot send them. */
export const intoTrains = (socket: NativeSocket, batch: ReadonlyArray<Driver.Outgoing>): Trains | undefined => {
  if (batch.length < fewestSegments || socket.family === "unix" || socket.type !== "datagram") return undefined
  const messages: Array<Driver.Outgoing> = []
  const lengths: Array<number> = []
  for (let index = 0, first = batch[0]; first !== undefined; first = batch[index]) {
    const payload = trainAt(batch, index)
    const length = payload.length < fewestSegments ? 1 : payload.length
    if (length === 1) messages.push(first)
    else {
      const size = first.payload.length
      const segment = { level: C.IPPROTO_UDP, type: C.UDP_SEGMENT, data: Uint8Array.of(size, size >> 8) }
      messages.push({ payload, address: first.address, control: [segment] })
    }
    lengths.push(length)
    index += length
  }
  return messages.length < batch.length && canSegment(socket) ? { messages, lengths } : undefined
}
