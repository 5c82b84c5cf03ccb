/**
 * When a client that pipelines goes, Node before 24 closes only the response whose turn it was. Effect waits for each to
 * close or be sent, uninterruptibly, so the others' fibers would never end, and would hold up the server's own end.
 */
import type { RequestListener, ServerResponse } from "node:http"
import type { Socket } from "node:net"

const queues = new WeakMap<Socket, Set<ServerResponse>>()

const queueOf = (socket: Socket): Set<ServerResponse> => {
  const queue = new Set<ServerResponse>()
  queues.set(socket, queue)
  socket.once("close", () => {
    for (const response of queue) if (!response.destroyed) response.destroy().emit("close")
  })
  return queue
}

export const closeWithClient: RequestListener = ({ socket }, response) => {
  if (response.socket !== null) return
  const queue = queues.get(socket) ?? queueOf(socket)
  queue.add(response)
  response.once("socket", () => queue.delete(response))
}
