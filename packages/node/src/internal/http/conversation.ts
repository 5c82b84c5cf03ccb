/** What one client and a server have under way, and so when a drain may end their connection. */
import type { IncomingMessage, ServerResponse } from "node:http"
import type { ServerHttp2Session } from "node:http2"
import type { Socket } from "node:net"
import type { Timer, Timers } from "../duplex/timers.js"
import { runtime } from "../runtime.js"
import type { Deadlines } from "./deadlines.js"

/** A client that has only just connected has its first request on the way, so a drain lets it get this old. */
const newcomerMillis = 100
/** How many more requests a client that pipelines can add during a drain. */
const mostLateRequests = 32

export class Conversation {
  deadlines: Deadlines | undefined = undefined

  /** The socket on which HTTP is spoken: `raw`, or the server's TLS on top of it. */
  #socket: Socket
  #opened: number
  #session: ServerHttp2Session | undefined = undefined
  /** Responses that have not been handed to the system whole, requests whose body is still to come, and streams. */
  #unfinished = 0
  /** The newest response, while it is unfinished. */
  #last: ServerResponse | undefined = undefined
  /** How many bytes had been read by the end of the newest request. Any more are another, or another protocol. */
  #settled = 0
  #draining = false
  /** The response that the drain has made the final one. */
  #final: ServerResponse | undefined = undefined
  #lateRequests = 0
  #timer: Timer | undefined = undefined

  constructor(readonly raw: Socket, readonly timers: Timers) {
    this.#socket = raw
    this.#opened = timers.now()
  }

  /** Whether to close now would cut something short. */
  get isBusy(): boolean {
    return this.#unfinished > 0 || this.#socket.writableLength > 0 || this.raw.writableLength > 0
  }

  secured(socket: Socket): void {
    this.#socket = socket
    this.#opened = this.timers.now()
    this.#endSoon()
  }

  multiplexed(session: ServerHttp2Session): void {
    this.#session = session
    this.deadlines?.cancel()
    const closed = (): void => void this.#unfinished--
    session.on("stream", (stream) => {
      this.#unfinished++
      stream.on("close", closed)
    })
  }

  requested(request: IncomingMessage, response: ServerResponse): void {
    this.#unfinished++
    this.#last = response
    this.#settled = this.#socket.bytesRead
    this.deadlines?.headed(request)
    if (this.#draining) this.#makeFinal(response)
  }

  answered(request: IncomingMessage, response: ServerResponse): void {
    if (this.#last === response) this.#last = undefined
    this.deadlines?.answered()
    if (request.complete) return this.#finished(request)
    request.once("end", () => this.#finished(request))
    // Node discards a body that nobody reads. Deno leaves it, and so would never say that it has ended.
    if (runtime === "Deno" && request.readableFlowing === null) request.resume()
  }

  #finished({ headers }: IncomingMessage): void {
    if (--this.#unfinished > 0) return
    // Nothing says when a body's last byte came, so all that has come by now is taken for it.
    if (headers["content-length"] !== undefined || headers["transfer-encoding"] !== undefined) {
      this.#settled = this.#socket.bytesRead
    }
    this.#endSoon()
  }

  drain(): void {
    this.#draining = true
    if (this.#last !== undefined) this.#makeFinal(this.#last)
    this.#endSoon()
  }

  /** Has a response say `Connection: close`. One before it must not, since Node would drop those that follow. */
  #makeFinal(response: ServerResponse): void {
    if (this.#final?.headersSent === false) {
      if (++this.#lateRequests > mostLateRequests) return
      this.#final.shouldKeepAlive = true
      this.#final = undefined
    }
    if (response.headersSent || !response.shouldKeepAlive) return
    if (/keep-alive/i.test(String(response.getHeader("connection")))) response.setHeader("Connection", "close")
    response.shouldKeepAlive = false
    this.#final = response
  }

  #endSoon(): void {
    if (!this.#draining) return
    const { timers } = this
    const end = (): void => timers.afterInput(() => this.#endIfIdle())
    const left = this.#settled > 0 ? 0 : this.#opened + newcomerMillis - timers.now()
    this.#timer?.cancel()
    if (left > 0 && this.#unfinished === 0) this.#timer = timers.after(left, end)
    else end()
  }

  #endIfIdle(): void {
    const socket = this.#socket
    if (socket.destroyed) return
    if (this.#session !== undefined) {
      // After GOAWAY and the last stream, Node would wait for the client to close. The connection's linger does that.
      if (socket.writableFinished) socket.destroy()
      else socket.once("finish", () => socket.destroy())
      this.#session.close()
    } else if (this.#unfinished === 0 && socket.bytesRead === this.#settled) {
      if (socket === this.raw) socket.destroy()
      else socket.destroySoon()
    }
  }

  close(): void {
    this.#timer?.cancel()
    this.deadlines?.cancel()
    this.raw.destroy()
  }
}
