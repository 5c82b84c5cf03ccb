/** One client of the soak, on plain `node:net`, which checks every byte that it gets. */
import * as Net from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { headerSize, matches, type Script } from "./script.js"

/** How long a client waits for anything before it calls the server hung. */
export const patienceMillis = 60_000

/** Many source addresses, since closed connections keep their ports for a minute. */
export const sourceOf = ({ id }: Script): string => `127.0.${1 + id % 8}.${1 + (id >> 3) % 250}`

export class Caller {
  received = 0
  /** How the input ended: `end`, an error's code, or the fault that made this side give up. */
  ending: string | undefined
  /** The first wrong thing that the server did. */
  fault: string | undefined
  readonly socket: Net.Socket
  private wake = (): void => {}

  constructor(port: number, readonly script: Script) {
    const localAddress = sourceOf(script)
    this.socket = Net.connect({ host: "127.0.0.1", port, localAddress, noDelay: true, allowHalfOpen: true })
      .on("connect", () => this.wake())
      .on("data", (data) => {
        if (!matches(script, this.received, data)) return this.giveUp(`wrong bytes from offset ${this.received}`)
        this.received += data.length
        this.wake()
      })
      .on("end", () => this.end("end"))
      .on("error", (error: NodeJS.ErrnoException) => this.end(error.code ?? error.message))
  }

  get header(): Buffer {
    const header = Buffer.alloc(headerSize)
    header.writeUInt32BE(this.script.id)
    return header
  }

  /** Waits until `enough` holds or the input ends. */
  until(enough: () => boolean = () => false): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.giveUp(`hung after ${this.received} bytes`), patienceMillis)
      this.wake = () => {
        if (this.ending === undefined && !enough()) return
        clearTimeout(timer)
        resolve()
      }
      this.wake()
    })
  }

  untilReceived(count: number): Promise<void> {
    return this.until(() => this.received >= count)
  }

  /** Sends bytes in a few random pieces, with a pause after each. */
  async trickle(bytes: Uint8Array): Promise<void> {
    const { random } = this.script
    for (let sent = 0; sent < bytes.length && this.ending === undefined;) {
      this.socket.write(bytes.subarray(sent, sent += 1 + random(bytes.length)))
      await sleep(1 + random(5))
    }
  }

  /** Waits for the end, which must be a clean one that follows the whole payload. */
  async expectAll(): Promise<void> {
    await this.until()
    const { length } = this.script.payload
    if (this.ending !== "end" || this.received !== length) {
      this.fault ??= `${this.received} of ${length} bytes, and then ${this.ending}`
    }
  }

  private end(how: string): void {
    this.ending ??= how
    this.wake()
  }

  private giveUp(fault: string): void {
    this.fault ??= fault
    this.socket.destroy()
    this.end(fault)
  }
}

const echoed = async (caller: Caller): Promise<void> => {
  await caller.untilReceived(caller.script.payload.length)
  caller.socket.end()
  await caller.expectAll()
}

/** Plays the client's side of a connection's part. */
export const play = async (caller: Caller): Promise<void> => {
  const { header, script: { part, payload, random }, socket } = caller
  await caller.until(() => !socket.connecting)
  if (part === "vanishing client") {
    socket.write(header.subarray(0, random(headerSize)))
    if (random(2) === 0) socket.resetAndDestroy()
    return
  }
  if (part === "slow sender" || part === "interrupted reads" || part === "timed-out reads") {
    await caller.trickle(header)
    await caller.trickle(payload)
    return echoed(caller)
  }
  socket.write(header)
  socket.write(payload)
  switch (part) {
    case "half-close":
    case "relayed":
      socket.end()
      return caller.expectAll()
    case "early close":
      socket.write(payload)
      return caller.expectAll()
    case "failing handler":
      return caller.expectAll()
    case "reset":
    case "relayed reset":
      await caller.untilReceived(1 + random(payload.length))
      if (caller.ending === undefined) socket.resetAndDestroy()
      else caller.fault ??= `${caller.ending} before the client's reset`
      return
    case "interrupted handler":
      // Any prefix of the echo is right.
      return caller.until()
    case "stall":
      socket.pause()
      await sleep(100 + random(400))
      socket.resume()
      return echoed(caller)
    default:
      return echoed(caller)
  }
}
