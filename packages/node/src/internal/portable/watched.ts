import { Driver } from "effect-sockets"
import { runtime } from "../runtime.js"

/** How many tries a socket makes before timers and the others get a turn. */
const budget = 256

/** While it has anything else to do, Deno looks at its sockets only on every 61st turn, however long a timer waits. */
export const turnsPerLook: number = runtime === "Deno" ? 64 : 1

/** From an immediate, this calls back after the event loop has polled the system. */
export const afterLook = (task: () => void, turns: number = turnsPerLook): void =>
  void setImmediate(turns === 1 ? task : () => afterLook(task, turns - 1))

/** The readiness half of a handle, for sources that announce themselves by events. */
export abstract class Watched {
  protected watched = 0
  /** The bits that keep the process alive while they are watched. */
  private holding = -1
  private spent = 0
  private watcher: Driver.Watcher | undefined = undefined

  /** Says whether this handle keeps the process alive. */
  protected abstract hold(held: boolean): void

  /** Sends to a peer that keeps up never block, and Node confirms them with no turn of its event loop. */
  shouldWait(): boolean {
    if (this.spent++ === budget) {
      afterLook(() => {
        this.spent = 0
        this.notify(Driver.Readable | Driver.Writable)
      })
    }
    return this.spent > budget
  }

  holdProcess(held: boolean): void {
    this.holding = held ? -1 : Driver.Writable
    this.hold((this.watched & this.holding) !== 0)
  }

  watch(events: number, watcher: Driver.Watcher): void {
    const held = (events & this.holding) !== 0
    if (held !== ((this.watched & this.holding) !== 0)) this.hold(held)
    this.watched = events
    this.watcher = watcher
  }

  /** A socket that is out of tries hears nothing until its next turn, which tells it of everything. */
  protected notify(events: number): void {
    // Any news may be that of a hang-up.
    if (this.spent <= budget && (this.watched & (events | Driver.HungUp)) !== 0) this.watcher?.ready(events)
  }
}
