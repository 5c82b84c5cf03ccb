/** What `setTimeout` and `setInterval` give inside a run: Node's `Timeout`, on virtual time. */
import { AsyncResource } from "node:async_hooks"
import { type Site, sites } from "../time/loop.js"
import { millisecond, type Timer } from "../time/timers.js"
import { reportThrown } from "./patch.js"

const longestDelay = 2 ** 31 - 1

/** Gives a way to call back as Node would: in the caller's asynchronous context. What it throws fails the run. */
export const bound = (site: Site, callback: () => void): () => void => {
  const context = new AsyncResource("VirtualTimer")
  return () => {
    try {
      context.runInAsyncScope(() => sites.run(site, callback))
    } catch (thrown) {
      reportThrown(site, thrown)
    }
  }
}

/** Those that have been turned into a number, by that number. It is far above Node's own. */
const numbered = new Map<string, WeakRef<Timeout>>()
let lastNumber = 2 ** 40

export class Timeout {
  readonly #site: Site
  readonly #callback: () => void
  readonly #millis: number
  readonly #repeats: boolean
  #timer: Timer | undefined
  #closed = false
  #referenced = true
  #number: number | undefined

  constructor(site: Site, callback: (this: Timeout) => void, delay: unknown, repeats: boolean) {
    const millis = Number(delay)
    this.#site = site
    this.#callback = bound(site, () => callback.call(this))
    this.#millis = millis >= 1 && millis <= longestDelay ? Math.trunc(millis) : 1
    this.#repeats = repeats
    site.loop.onlooker?.sleeping(this.#millis * millisecond)
    // Such an interval is the way to keep a process alive, as in `Effect.never`. It must not hide a deadlock.
    if (!repeats || millis !== longestDelay) this.refresh()
  }

  static find(handle: unknown): Timeout | undefined {
    if (handle instanceof Timeout) return handle
    return typeof handle === "number" || typeof handle === "string" ? numbered.get(`${handle}`)?.deref() : undefined
  }

  refresh(): this {
    const { loop } = this.#site
    if (this.#closed) return this
    if (this.#timer !== undefined) loop.cancel(this.#timer)
    const timer: Timer = this.#timer = loop.at(
      loop.now + this.#millis * millisecond,
      () =>
        loop.callBack(this.#site, () => {
          if (this.#timer !== timer) return
          if (this.#repeats) this.refresh()
          else numbered.delete(`${this.#number}`)
          this.#callback()
        })
    )
    return this
  }

  close(): this {
    if (this.#timer !== undefined) this.#site.loop.cancel(this.#timer)
    this.#timer = undefined
    this.#closed = true
    numbered.delete(`${this.#number}`)
    return this
  }

  ref(): this {
    this.#referenced = true
    return this
  }

  unref(): this {
    this.#referenced = false
    return this
  }

  hasRef(): boolean {
    return this.#referenced
  }

  [Symbol.toPrimitive](): number {
    this.#number ??= ++lastNumber
    if (!this.#closed) numbered.set(`${this.#number}`, new WeakRef(this))
    return this.#number
  }

  [Symbol.dispose](): void {
    this.close()
  }
}
