/** A driver whose peer is the test, for what real sockets cannot be made to do on cue. */
import { Effect, Layer } from "#effect"
import { Address, Connection, Driver, Network, Socket } from "effect-sockets"
import { repeatN } from "../../../../test/support/effects.js"

export class ScriptedHandle implements Driver.Handle {
  readonly family = "ipv4"
  readonly type = "stream"
  readonly protocol = 6
  /** How many more bytes a send takes. */
  room = Infinity
  sendFailure: Driver.Errno | undefined
  outputEnded = false
  ending: Driver.Ending | undefined
  readonly sent: Array<Uint8Array> = []
  /** What reads give, the next one last. An errno is given once. */
  private input: Array<Uint8Array | Driver.Errno> = []
  private inputEnded = false
  private watcher: Driver.Watcher | undefined

  /** Queues input without a word to the watcher, as when an event is still on its way. */
  queue(chunks: ReadonlyArray<Uint8Array | Driver.Errno>) {
    this.input = chunks.toReversed().concat(this.input)
  }

  feed(...chunks: ReadonlyArray<Uint8Array | Driver.Errno>) {
    this.queue(chunks)
    this.watcher?.ready(Driver.Readable)
  }

  end() {
    this.inputEnded = true
    this.feed()
  }

  makeRoom(bytes: number) {
    this.room += bytes
    this.watcher?.ready(Driver.Writable)
  }

  get output() {
    return Buffer.concat(this.sent)
  }

  get pending() {
    return this.input.length
  }

  private mustBeOpen() {
    if (this.ending !== undefined) throw new Error("a handle was called after its close")
  }

  read() {
    this.mustBeOpen()
    return this.input.pop() ?? (this.inputEnded ? new Uint8Array(0) : "EAGAIN")
  }

  receive(buffer: Uint8Array) {
    const next = this.read()
    if (typeof next === "string") return next
    buffer.set(next.subarray(0, buffer.length))
    if (next.length > buffer.length) this.input.push(next.subarray(buffer.length))
    return Math.min(next.length, buffer.length)
  }

  send(bytes: Uint8Array) {
    this.mustBeOpen()
    if (this.sendFailure !== undefined || this.room === 0) return this.sendFailure ?? "EAGAIN"
    const taken = new Uint8Array(bytes.subarray(0, this.room))
    this.sent.push(taken)
    this.room -= taken.length
    return taken.length
  }

  sendAll(chunks: ReadonlyArray<Uint8Array>) {
    return this.send(Buffer.concat(chunks))
  }

  shutdown(side: "read" | "write") {
    this.mustBeOpen()
    if (side === "write") this.outputEnded = true
    return undefined
  }

  poll() {
    this.mustBeOpen()
    return (this.pending > 0 || this.inputEnded ? Driver.Readable : 0) | (this.room > 0 ? Driver.Writable : 0)
  }

  available() {
    this.mustBeOpen()
    return this.input.reduce((total, chunk) => total + (typeof chunk === "string" ? 0 : chunk.length), 0)
  }

  shouldWait() {
    this.mustBeOpen()
    return false
  }

  watch(events: number, watcher: Driver.Watcher) {
    this.mustBeOpen()
    this.watcher = events === 0 ? undefined : watcher
  }

  close(ending: Driver.Ending) {
    this.mustBeOpen()
    this.ending = ending
    this.watcher = undefined
  }

  localAddress() {
    this.mustBeOpen()
    return Address.unsafeInet(Uint8Array.of(192, 0, 2, 1), 1000)
  }

  remoteAddress() {
    this.mustBeOpen()
    return Address.unsafeInet(Uint8Array.of(192, 0, 2, 2), 2000)
  }
}

export const bytes = (text: string) => new TextEncoder().encode(text)

/** A network on which opening a socket gives `open`'s result. */
export const scriptedNetwork = (open: Driver.Driver["open"] = () => new ScriptedHandle()) =>
  Layer.effect(Network.Network, Network.make({ name: "scripted", reason: "a test", capabilities: new Set(), open }))

/** A connection, and the handle through which the test plays its peer. */
export const scripted = Effect.suspend(() => {
  const peer = new ScriptedHandle()
  return Effect.map(Connection.fromHandle(() => peer), (connection) => ({ connection, peer }))
})

/** A connection whose whole input is these chunks. */
export const replaying = (chunks: ReadonlyArray<Uint8Array | string>) =>
  Effect.map(scripted, ({ connection, peer }) => {
    peer.queue(chunks.map((chunk) => typeof chunk === "string" ? bytes(chunk) : chunk).filter(({ length }) => length))
    peer.end()
    return connection
  })

/** Lets every fiber run until it waits. */
export const settled = repeatN(Effect.yieldNow, 20)

/** Opens a TCP socket on the network at hand. */
export const tcpSocket = Socket.make({ family: "ipv4" })
