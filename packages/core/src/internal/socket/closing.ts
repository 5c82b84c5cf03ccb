/** The end of a socket: whether it has come, how long output may linger after it, and who is told. */
import * as Metrics from "#effect/metrics"
import { type Ending, HungUp } from "../../Driver.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import { defaultLingerMillis } from "../network/linger.js"
import type { Place } from "../wait/roster.js"
import type { Input } from "./input.js"
import type { Link } from "./link.js"
import type { Output } from "./output.js"
import type { Waits } from "./waits.js"

interface Parts extends Link {
  readonly input: Input
  readonly output: Output
  readonly waits: Waits
}

/** Ends the output, if there is any that a plain close could destroy. */
const mustLinger = ({ fault, handle, input, isEstablished, output, transport }: Parts): boolean => {
  if (!isEstablished || handle.type !== "stream" || fault !== undefined) return false
  const layered = transport !== handle
  if (!layered && (output.count === 0 || (input.ended && transport.flush?.() !== "EAGAIN"))) return false
  return output.ended || transport.shutdown("write") === undefined
}

export class Closing {
  private done = false
  private linger: number = defaultLingerMillis
  private observer: (() => void) | undefined = undefined

  /** `place` is the socket's among those that its Layer must close in the end. */
  constructor(private readonly place: Place<{ close(): void }> | undefined) {}

  get closed(): boolean {
    return this.done
  }

  get lingerMillis(): number {
    return this.linger
  }

  setLinger(millis: number): void {
    this.linger = millis
  }

  onClose(observer: () => void): void {
    const earlier = this.observer
    this.observer = earlier === undefined ? observer : () => {
      earlier()
      observer()
    }
  }

  close(socket: Parts, ending: Ending): void {
    if (this.done) return
    const { handle, registry, transport } = socket
    socket.waits.unwatch()
    this.done = true
    socket.input.clear()
    if (this.place !== undefined) registry?.sockets.remove(this.place)
    if (socket.isEstablished) Metrics.modify(SocketMetrics.openConnections, -1)

    const how = handle.shared === true ? "release" : ending === "close" && this.linger === 0 ? "reset" : ending
    if (how === "close" && registry !== undefined && mustLinger(socket)) {
      handle.noteLinger?.()
      registry.lingerers.add(handle, transport, this.linger)
    } else transport.close(how)
    socket.waits.ready(HungUp)
    this.observer?.()
  }
}
