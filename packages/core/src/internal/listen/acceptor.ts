/** Accepting from any of a changing set of listening sockets. */
import * as Effect from "#effect/Effect"
import { Readable } from "../../Driver.js"
import { type AcceptError, Closed } from "../../SocketError.js"
import { invalid } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { counted, isErrno } from "../socket/errno.js"
import { acceptOperation, longestBacklog, tryAccept } from "../socket/setup.js"
import { anyOf, Signal } from "../wait/signal.js"
import { noted, until } from "../wait/waiting.js"

export interface Port<out Source> {
  readonly core: Core
  readonly source: Source
  /** The listener opened it, and closes it when released. */
  readonly owned: boolean
}

/** Says when clients may be accepted. While it is shut, they stay in the backlog. */
export interface Gate {
  readonly isOpen: boolean
  readonly changes: Signal
}

export interface Taker<in Source, out A, out R = never> {
  /** Is called in the step that accepts, so that no interruption can come between a client and its owner. */
  readonly own: (client: Core, source: Source) => Effect.Effect<A, never, R>
  readonly gate?: Gate | undefined
  readonly streamsOnly: boolean
  /** For a caller that is uninterruptible except while it waits. */
  readonly restore?: ((wait: Effect.Effect<void>) => Effect.Effect<void>) | undefined
}

export class Acceptor<Source> {
  closed = false
  private all: Array<Port<Source>> = []
  /** Where the next search starts, so that a busy port cannot starve the others. */
  private turn = 0
  private readonly changes = new Signal()

  /** The ports, less those that their owners have closed. */
  get ports(): ReadonlyArray<Port<Source>> {
    if (this.all.some(({ core }) => core.closed)) this.all = this.all.filter(({ core }) => !core.closed)
    return this.all
  }

  add(port: Port<Source>): void {
    this.all = [...this.all, port]
    this.changes.notify()
  }

  close(which: "all" | "owned"): void {
    this.closed = true
    for (const { core, owned } of this.all) if (owned || which === "all") core.close()
    this.all = []
    this.changes.notify()
  }

  failClosed(operation: string): Effect.Effect<never, Closed> {
    return Effect.fail(counted(new Closed({ operation, detail: "the listener has been closed" })))
  }

  /** Waits for the next client. Call it only as a step of a running Effect. */
  take<A, R>(taker: Taker<Source, A, R>, woken: boolean = false): Effect.Effect<A, AcceptError, R> {
    if (this.closed) return this.failClosed("accept")
    const ports = taker.gate?.isOpen === false ? [] : this.ports
    for (let i = 0; i < ports.length; i++) {
      const port = ports[this.turn = (this.turn + 1) % ports.length]
      if (port === undefined) break
      const { core, source } = port
      if (taker.streamsOnly && core.handle.type !== "stream") {
        return Effect.fromResult(
          invalid("accept", `${String(core.localAddress)} is a ${core.handle.type} socket: use acceptSocket`)
        )
      }
      const client = !woken && core.shouldWait(Readable) ? "EAGAIN" : tryAccept(core)
      if (!isErrno(client)) return taker.own(client, source)
      if (client !== "EAGAIN") return Effect.fail(core.error(acceptOperation, client))
    }
    const subscriptions = ports.map(({ core }) => core.waits.subscribe(Readable, core.waits.expect(Readable)))
    subscriptions.push(this.changes.next())
    if (taker.gate !== undefined) subscriptions.push(taker.gate.changes.next())
    const wait = noted(ports.map(({ core }) => core.handle), "accept", until(anyOf(subscriptions)))
    return Effect.flatMap(taker.restore?.(wait) ?? wait, () => this.take(taker, true))
  }

  /**
   * Accepts whoever waits at a port that is shared through `SO_REUSEPORT`. Closing it would reset them, although other
   * listeners are still there.
   */
  takeSharedBacklog(own: (client: Core, source: Source) => void): void {
    for (const { core, source } of this.ports) {
      if (core.handle.type !== "stream" || core.handle.getOption?.("reusePort") !== 1) continue
      // Clients that keep coming must not hold up a drain.
      for (let i = 0; i < longestBacklog; i++) {
        const client = tryAccept(core)
        if (isErrno(client)) break
        own(client, source)
      }
    }
  }
}
