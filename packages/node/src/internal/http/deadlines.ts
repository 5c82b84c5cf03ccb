/** `headersTimeout` and `requestTimeout` in virtual time. Node's own check of them reads the system's clock. */
import type { IncomingMessage } from "node:http"
import type { Socket } from "node:net"
import { coded } from "../duplex/errors.js"
import type { Timer, Timers } from "../duplex/timers.js"

export interface Limits {
  readonly headersTimeout?: number | undefined
  readonly requestTimeout?: number | undefined
}

export class Deadlines {
  #timer: Timer | undefined
  /** When the first byte of the present request came. */
  #since: number | undefined
  #request: IncomingMessage | undefined

  constructor(private readonly socket: Socket, private readonly limits: Limits, private readonly timers: Timers) {
    this.input()
  }

  /** Bytes are about to be parsed. Unless a request is under way, they begin one. */
  input(): void {
    if (this.#since !== undefined && this.#request?.complete !== true) return
    this.#since = this.timers.now()
    this.#request = undefined
    this.#limit(Math.min(this.limits.headersTimeout || Infinity, this.limits.requestTimeout || Infinity))
  }

  /** A request's head has come. */
  headed(request: IncomingMessage): void {
    this.input()
    this.#request = request
    this.#limit(this.limits.requestTimeout || Infinity)
  }

  answered(): void {
    if (this.#request?.complete === true) this.cancel()
  }

  cancel(): void {
    this.#timer?.cancel()
  }

  #limit(millis: number): void {
    this.cancel()
    if (millis === Infinity) return
    this.#timer = this.timers.after((this.#since ?? 0) + millis - this.timers.now(), () => {
      // A socket loses its parser when it is upgraded to another protocol.
      const speaksHttp = Boolean((this.socket as { readonly parser?: unknown }).parser)
      if (!speaksHttp || this.#request?.complete === true) return
      this.socket.emit("error", coded("ERR_HTTP_REQUEST_TIMEOUT", "Request timeout"))
    })
  }
}
