/** Where the `node:dgram` of Bun and of Deno is not Node's. */
import type { Socket } from "node:dgram"
import { runtime } from "../../runtime.js"

/** Bun asks for `IP_RECVERR`, so a socket hears of each failed send twice, and of refusals even if it has no peer. */
export const hearsEveryError: boolean = runtime === "Bun"

/** Deno's `connect` only notes the peer, so strangers are still heard, and refusals are not. */
export const connectsInName: boolean = runtime === "Deno"

/** Deno sets no buffer size in the system. It takes the receive buffer's for that of a datagram, and cuts longer ones. */
export const setsBufferSizes: boolean = runtime !== "Deno"

/** Deno's sends race each other, so each has to wait for the one before it. */
export const reordersSends: boolean = runtime === "Deno"

/** The sends that the system has not taken yet, if the runtime says. Deno does not. */
export const queuedSends = (socket: Socket | undefined): number | undefined =>
  (socket as Partial<Socket> | undefined)?.getSendQueueCount?.()

/** Makes the switch for whether a socket keeps the process alive. Call it before the bind. */
export const makeHold = (socket: Socket): (held: boolean) => void => {
  socket.unref()
  if (runtime !== "Deno") return (held) => void (held ? socket.ref() : socket.unref())
  // Deno's `ref` counts only from the next datagram on, so a timer stands in for it.
  let timer: NodeJS.Timeout | undefined
  return (held) => {
    clearInterval(timer)
    timer = held ? setInterval(() => {}, 2 ** 31 - 1) : undefined
  }
}
