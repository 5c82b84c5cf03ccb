/** Timers in all their forms: the globals, `node:timers`, `node:timers/promises` and `AbortSignal.timeout`. */
import timers from "node:timers"
import promises from "node:timers/promises"
import { promisify } from "node:util"
import type { Site } from "../time/loop.js"
import { isDead, isPaused } from "../time/place.js"
import { type Arguments, divert, intercept, isCallable, type Undo } from "./patch.js"
import { bound, Timeout } from "./timeout.js"

const signalOf = (options: unknown): AbortSignal | undefined =>
  typeof options === "object" && options !== null && "signal" in options && options.signal instanceof AbortSignal
    ? options.signal
    : undefined

const sleep = (site: Site, [delay, value, options]: Arguments): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const signal = signalOf(options)
    const timeout = new Timeout(site, () => done(resolve, value), delay, false)
    const done = (settle: (value: unknown) => void, result: unknown): void => {
      timeout.close()
      signal?.removeEventListener("abort", abort)
      settle(result)
    }
    const abort = (): void => {
      const error = new Error("The operation was aborted", { cause: signal?.reason })
      done(reject, Object.assign(error, { name: "AbortError", code: "ABORT_ERR" }))
    }
    if (signal?.aborted) abort()
    else signal?.addEventListener("abort", abort)
  })

/** A tick that falls due while its reader is busy is not lost. */
async function* ticks(site: Site, [delay, value, options]: Arguments): AsyncGenerator<unknown> {
  const period = Math.max(1, Math.trunc(Number(delay)) || 1)
  for (let due = site.loop.millis() + period;; due += period) {
    const left = due - site.loop.millis()
    yield left > 0 || signalOf(options)?.aborted ? await sleep(site, [left, value, options]) : value
  }
}

const abortLater = (site: Site, [delay]: Arguments): AbortSignal => {
  const controller = new AbortController()
  const abort = () => controller.abort(new DOMException("The operation was aborted due to timeout", "TimeoutError"))
  new Timeout(site, abort, delay, false).unref()
  return controller.signal
}

const set = (repeats: boolean) => (site: Site, [callback, delay, ...rest]: Arguments, real: () => unknown): unknown =>
  !isCallable(callback) ? real() : new Timeout(
    site,
    function() {
      callback.call(this, ...rest)
    },
    delay,
    repeats
  )

const clear = ([handle]: Arguments, real: () => unknown): void => void (Timeout.find(handle)?.close() ?? real())

/** An immediate waits for nothing, so it stays real. But it runs only if its host does. */
const immediate = (site: Site, [callback, ...rest]: Arguments, real: (args?: Arguments) => unknown): unknown => {
  if (!isCallable(callback)) return real()
  const run = bound(site, () => callback(...rest))
  return real([() => isDead(site) || isPaused(site) ? site.loop.callBack(site, run) : run()])
}

const patchCallbacks = (target: object): ReadonlyArray<Undo> => [
  divert(target, "setTimeout", set(false), { [promisify.custom]: promises.setTimeout }),
  divert(target, "setInterval", set(true)),
  divert(target, "setImmediate", immediate),
  intercept(target, "clearTimeout", clear),
  intercept(target, "clearInterval", clear)
]

export const patchTimers = (): ReadonlyArray<Undo> => [
  divert(promises, "setTimeout", sleep),
  divert(promises, "setInterval", ticks),
  divert(promises.scheduler, "wait", (site, [delay, options]) => sleep(site, [delay, undefined, options])),
  divert(AbortSignal, "timeout", abortLater),
  ...patchCallbacks(globalThis),
  ...patchCallbacks(timers)
]
