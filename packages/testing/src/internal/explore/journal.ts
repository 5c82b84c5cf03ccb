/** What the explorer keeps of one run: enough to draw plans from it, and to report it. */
import * as Cause from "#effect/Cause"
import * as Fibers from "#effect/fibers"
import { currentFiber, defectOf } from "#effect/simulation"
import { Fifo } from "../fifo.js"
import type { Loop, Onlooker } from "../time/loop.js"
import { placeOf } from "../time/place.js"
import type { Micros } from "../time/timers.js"
import type { Send } from "./enact.js"

export interface Note {
  readonly time: Micros
  readonly host: string | undefined
  readonly message: unknown
  readonly cause: Cause.Cause<unknown>
}

const keptSends = 10_000
const keptSleeps = 64
const keptNotes = 50

const hostOf = (fiber: Fibers.AnyFiber | undefined): string | undefined =>
  fiber && placeOf(Fibers.contextOf(fiber)).processor?.name

const on = (what: string, host: string | undefined): string => host === undefined ? what : `${what} on ${host}`

/** As `node:assert`, Chai and Jest throw them. */
const isAssertion = (defect: unknown): boolean =>
  defect instanceof Error && (defect.name === "AssertionError" || "matcherResult" in defect)

export class Journal implements Onlooker {
  /** The first sends, and how many there were in all. */
  readonly sends: Array<Send> = []
  sendCount = 0
  /** The lengths of hosts' sleeps and time-outs, which tell how long a fault must last to matter. */
  readonly sleeps: Set<Micros> = new Set()
  /** The hosts that ran a started program. */
  readonly started: Set<string> = new Set()
  /** The last lines that were logged. */
  readonly logs: Fifo<Note> = new Fifo()
  /** The first failures of programs and other fibers that did not end the run. */
  readonly failures: Array<Note> = []
  private readonly seen = new WeakSet<Fibers.AnyFiber>()
  private closed = false

  constructor(private readonly loop: Loop) {}

  readonly sent = (send: Send): void => {
    if (this.sendCount++ < keptSends) this.sends.push(send)
  }

  readonly logged = (message: unknown, cause: Cause.Cause<unknown>): void => {
    if (this.closed) return
    this.logs.push({ time: this.loop.now, host: hostOf(currentFiber()), message, cause })
    if (this.logs.length > keptNotes) this.logs.shift()
  }

  readonly handlerFailed = (cause: Cause.Cause<unknown>): void => {
    if (Cause.hasDies(cause)) this.broken(cause, on("a handler", hostOf(currentFiber())))
  }

  /** The run has failed, and what follows is only its end. */
  close(): void {
    this.closed = true
  }

  sleeping(length: Micros): void {
    if (this.sleeps.size < keptSleeps) this.sleeps.add(length)
  }

  /** Whoever joins a fiber may deal with its defect. But nobody is meant to deal with a failed assertion. */
  running(fiber: Fibers.AnyFiber): void {
    if (this.seen.has(fiber)) return
    this.seen.add(fiber)
    const host = hostOf(fiber)
    fiber.addObserver((exit) => {
      if (exit._tag === "Success" || !Cause.hasDies(exit.cause)) return
      if (isAssertion(defectOf(exit.cause))) this.broken(exit.cause, on("a fiber", host))
      else if (host !== undefined) this.note("a fiber died", host, exit.cause)
    })
  }

  programStarted(host: string): void {
    this.started.add(host)
  }

  programFailed(host: string, cause: Cause.Cause<unknown>): void {
    if (Cause.hasDies(cause)) this.broken(cause, on("the program", host))
    else if (!Cause.hasInterruptsOnly(cause)) this.note("the program failed", host, cause)
  }

  private note(message: string, host: string, cause: Cause.Cause<unknown>): void {
    if (!this.closed && this.failures.length < keptNotes) {
      this.failures.push({ time: this.loop.now, host, message, cause })
    }
  }

  private broken(cause: Cause.Cause<unknown>, where: string): void {
    this.loop.owner?.broken(Cause.die(defectOf(cause)), where)
  }
}
