/** Time stands still while Node's thread pool works on a file or a key for code inside a run. */
import { createHook } from "node:async_hooks"
import { realClearTimeout, realTick, realTimeout } from "../time/quiet.js"
import { here, type Undo } from "./patch.js"

const files = /^(FSREQCALLBACK|FSREQPROMISE|FILEHANDLECLOSEREQ)$/
const keys = /REQUEST$/
/** Node makes some requests that it never starts. */
const patienceMillis = 30_000

const pending = new Map<number, () => void>()

const init = (id: number, type: string, _trigger: number, resource: object): void => {
  if (type === "PROMISE" || type === "HTTPCLIENTREQUEST" || !(files.test(type) || keys.test(type))) return
  const release = here()?.loop.hold()
  if (release === undefined) return
  pending.set(id, release)
  realTick(() => {
    // A job of `crypto`'s that has not been given a callback by now was a synchronous one.
    if (keys.test(type) && !("ondone" in resource)) return after(id)
    if (!pending.has(id)) return
    const timer = realTimeout(after, patienceMillis, id)
    pending.set(id, () => {
      realClearTimeout(timer)
      release()
    })
  })
}

const after = (id: number): void => {
  pending.get(id)?.()
  pending.delete(id)
}

/** Bun and Deno do not report such requests. */
export const watchThreadPool = (): ReadonlyArray<Undo> => {
  if (process.versions.bun !== undefined || process.versions.deno !== undefined) return []
  const hook = createHook({ init, after }).enable()
  return [() => {
    hook.disable()
    for (const id of pending.keys()) after(id)
  }]
}
