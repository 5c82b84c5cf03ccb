/** Time stands still while Node's thread pool works on a file or a key for code inside a run. */
import { createHook } from "node:async_hooks"
import type { Loop } from "../time/loop.js"
import { realClearTimeout, realTimeout, runtime } from "../time/quiet.js"
import { here, intercept, type Undo } from "./patch.js"
import { type Begin, followSlowCalls } from "./slow-calls.js"

const files = /^(FSREQCALLBACK|FSREQPROMISE|FILEHANDLECLOSEREQ)$/
/** Node makes some requests that it never starts. */
const patienceMillis = 30_000

const pending = new Map<number, () => void>()

const after = (id: number): void => {
  pending.get(id)?.()
  pending.delete(id)
}

/** Node ends the request whatever becomes of its host, so this hold lasts through a pause or a power cut. */
const hold = (loop: Loop, id: number): void => {
  const release = loop.hold()
  const timer = realTimeout(after, patienceMillis, id)
  pending.set(id, () => {
    realClearTimeout(timer)
    release()
  })
}

const init = (id: number, type: string, _trigger: number, resource: object): void => {
  const loop = type.endsWith("REQUEST") || files.test(type) ? here()?.loop : undefined
  if (loop === undefined) return
  if (files.test(type)) return hold(loop, id)
  // A job of `crypto`'s is synchronous, unless it has a callback or gives a promise.
  intercept(resource, "run", (_, run) => {
    const result = run()
    if (result instanceof Promise || "ondone" in resource) hold(loop, id)
    if (result instanceof Promise) result.then(() => after(id), () => after(id))
    return result
  })
}

/** Apart from the numbers that Node gives. */
let lastCall = 0

const begin: Begin = () => {
  const loop = here()?.loop
  if (loop === undefined) return undefined
  const id = --lastCall
  hold(loop, id)
  return () => after(id)
}

const watchRequests = (): Undo => {
  const hook = createHook({ init, after }).enable()
  return () => void hook.disable()
}

export const watchThreadPool = (): ReadonlyArray<Undo> => [
  () => [...pending.keys()].forEach(after),
  ...runtime === "Node" ? [watchRequests()] : followSlowCalls(begin)
]
