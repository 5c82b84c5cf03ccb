/** How a worker and its parent talk. A process is told to stop by the end of its channel, as when the parent dies. */
import { isMainThread, parentPort } from "node:worker_threads"

/** The environment variable that makes a program a worker, and holds its index. */
export const indexVariable = "EFFECT_SOCKETS_WORKER"
export const readyMessage = "effect-sockets/ready"
export const stopMessage = "effect-sockets/stop"

/** A worker's end. */
export interface Link {
  readonly index: number
  readonly ready: () => void
  /** Calls `stop` when the parent asks or has gone. The result ends that, and lets the worker exit. */
  readonly onStop: (stop: () => void) => () => void
}

const threadLink = (index: number): Link => ({
  index,
  ready: () => parentPort?.postMessage(readyMessage),
  onStop: (stop) => {
    const listener = (message: unknown): void => message === stopMessage ? stop() : undefined
    parentPort?.on("message", listener)
    return () => parentPort?.off("message", listener)
  }
})

const processLink = (index: number): Link => ({
  index,
  // With a callback, a channel that has closed is no uncaught error.
  ready: () => process.send?.(readyMessage, undefined, {}, () => {}),
  onStop: (stop) => {
    if (process.connected) process.on("disconnect", stop)
    else stop()
    return () => process.off("disconnect", stop)
  }
})

/** The link, if this is a worker. The variable is removed, so that the worker's own children are not taken for any. */
export const takeLink = (): Link | undefined => {
  const index = process.env[indexVariable]
  delete process.env[indexVariable]
  if (index === undefined) return undefined
  return (isMainThread ? processLink : threadLink)(Number(index))
}
