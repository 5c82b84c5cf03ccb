import type { Driver } from "effect-sockets"

/** The readiness half of a handle, for sources that announce themselves by events. */
export abstract class Watched {
  protected watched = 0
  private watcher: Driver.Watcher | undefined = undefined

  /** Says whether this handle keeps the process alive. */
  protected abstract hold(held: boolean): void

  /** A try costs no system call here, so none is worth skipping. */
  shouldWait(): boolean {
    return false
  }

  watch(events: number, watcher: Driver.Watcher): void {
    if ((events === 0) !== (this.watched === 0)) this.hold(events !== 0)
    this.watched = events
    this.watcher = watcher
  }

  protected notify(events: number): void {
    if ((this.watched & events) !== 0) this.watcher?.ready(events)
  }
}
