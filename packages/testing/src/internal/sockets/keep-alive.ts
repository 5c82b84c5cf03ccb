/**
 * TCP's keep-alive probes. Those that would be answered change nothing, and a timer for them would hide every deadlock.
 * So they run only while the peer could not answer.
 */
import type { Driver } from "effect-sockets"
import type { Timeline } from "../time/timeline.js"
import { type Micros, second, type Timer } from "../time/timers.js"

interface Prober {
  readonly lastHeard: Micros
  option(name: Driver.OptionName): number
  probe(): boolean
  timedOut(): void
}

export class KeepAlive {
  private timer: Timer

  constructor(private readonly time: Timeline, private readonly socket: Prober) {
    // Until now a probe was answered at the end of each idle period.
    this.timer = this.plan(time.now + this.idle - (time.now - socket.lastHeard) % this.idle, 0)
  }

  private get idle(): Micros {
    return this.socket.option("keepAliveIdle") * second
  }

  private plan(at: Micros, unanswered: number): Timer {
    const { socket } = this
    const heard = socket.lastHeard
    return this.time.at(at, () => {
      if (socket.lastHeard !== heard) this.timer = this.plan(Math.max(at, socket.lastHeard + this.idle), 0)
      else if (unanswered >= socket.option("keepAliveCount")) socket.timedOut()
      else {
        this.timer = this.plan(at + socket.option("keepAliveInterval") * second, unanswered + 1)
        socket.probe()
      }
    })
  }

  stop(): void {
    this.time.cancel(this.timer)
  }
}
