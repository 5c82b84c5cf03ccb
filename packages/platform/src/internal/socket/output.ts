/**
 * The writing side of a platform `Socket`, on one connection.
 *
 * RPC shares a connection among many calls, and interrupts any of them at any moment. So a write is all or nothing: one
 * that has begun goes on in the background, and one that waits for its turn is withdrawn whole.
 */
import { closeError, socketError } from "#adapters/socket/errors"
import * as Cause from "#effect/Cause"
import * as Deferred from "#effect/Deferred"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Socket from "#effect/Socket"
import type { Connection } from "../../../../core/src/Connection.js"
import { toBytes } from "../../../../core/src/internal/input/bytes.js"
import type { Core } from "../../../../core/src/internal/socket/core.js"
import { coreOf } from "../../../../core/src/internal/views/connection.js"
import { Signal } from "../../../../core/src/internal/wait/signal.js"
import { Deadline, until } from "../../../../core/src/internal/wait/waiting.js"
import type { WriteError } from "../../../../core/src/SocketError.js"

type Data = Uint8Array | string
export type Outgoing = Data | ReadonlyArray<Data> | Socket.CloseEvent
export type Written = Effect.Effect<void, Socket.SocketError>

interface Job {
  readonly send: Effect.Effect<void, WriteError>
  readonly carriesData: boolean
  readonly done: Deferred.Deferred<void, Socket.SocketError>
}

const writeError = socketError("Write")

export class Output {
  /** Fails when this side gives the connection up, which must end the reading too. */
  readonly ended: Deferred.Deferred<never, Socket.SocketError> = Deferred.makeUnsafe()

  private readonly core: Core
  private readonly waiting = new Set<Job>()
  private readonly changes = new Signal()
  private sending: Job | undefined

  constructor(readonly connection: Connection, private readonly runtime: Fibers.Runtime<never>) {
    this.core = coreOf(connection)
  }

  /** Starts at once. Call it only as a step of a running Effect. */
  write(data: Outgoing): Written {
    if (Socket.isCloseEvent(data)) {
      return Effect.map(this.flush(), () => this.giveUp(closeError(data.code, data.reason)))
    }
    const now = (): Job["send"] =>
      typeof data === "string" || data instanceof Uint8Array
        ? this.core.output.write(toBytes(data))
        : this.core.output.writeAll(data.map(toBytes))
    const send = this.sending === undefined ? now() : Effect.suspend(now)
    if (send === Effect.void) return Effect.void
    const job = this.add(send, true)
    return Effect.onInterrupt(Deferred.await(job.done), () => Effect.sync(() => this.waiting.delete(job)))
  }

  /** Ends the output after the writes that came before, and waits for nothing. */
  end(): void {
    if (!this.core.closed) this.add(this.connection.endWrite, false)
  }

  /** Waits for the writes that are under way, until the peer has taken nothing for as long as the socket may linger. */
  flush(deadline: Deadline = new Deadline(this.core.closing.lingerMillis)): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.sending === undefined) return Effect.void
      const change = this.changes.next()
      const before = this.core.output.count
      return deadline.remaining((left) =>
        left <= 0
          ? Effect.void
          : Effect.flatMap(
            until(change, left),
            () => this.flush(this.core.output.count === before ? deadline : undefined)
          )
      )
    })
  }

  /** Closes the connection: with a reset if a write is unfinished, so that the peer cannot take a part for the whole. */
  close(): void {
    this.core.close(this.core.output.torn || this.sending?.carriesData === true ? "reset" : "close")
  }

  private giveUp(error: Socket.SocketError): void {
    Deferred.doneUnsafe(this.ended, Exit.fail(error))
    this.close()
  }

  private add(send: Job["send"], carriesData: boolean): Job {
    const job: Job = { send, carriesData, done: Deferred.makeUnsafe() }
    this.waiting.add(job)
    if (this.sending === undefined) this.advance()
    return job
  }

  private advance(): void {
    for (const job of this.waiting) {
      this.waiting.delete(job)
      this.sending = job
      const fiber = Fibers.runFork(this.runtime, Effect.mapError(job.send, writeError))
      const exit = Fibers.poll(fiber)
      if (exit === undefined) {
        return void fiber.addObserver((exit) => {
          this.finish(job, exit)
          this.advance()
        })
      }
      this.finish(job, exit)
    }
    this.changes.notify()
  }

  private finish(job: Job, exit: Exit.Exit<void, Socket.SocketError>): void {
    this.sending = undefined
    // After half a write nothing more can be said, however long the peer goes on talking.
    const failure = this.core.output.torn && Exit.isFailure(exit) ? Cause.findErrorOption(exit.cause) : Option.none()
    if (Option.isSome(failure)) this.giveUp(failure.value)
    // Later, since a writer that ran in this stack could overtake those who wait their turn.
    Fibers.runLater(this.runtime, Deferred.done(job.done, exit))
  }
}
