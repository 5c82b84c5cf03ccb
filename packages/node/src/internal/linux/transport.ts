/** The bytes and the readiness of one descriptor: the native driver's hot path. */
import { type Address, Driver } from "effect-sockets"
import { noteBuffer } from "../memory/churn.js"
import { C, structs } from "./abi.js"
import type { Libc } from "./libc.js"
import { onHeap } from "./messages/arena.js"
import { sendMessage } from "./messages/send.js"
import type { Poller } from "./poller.js"
import { type NativeSocket, sockets } from "./socket.js"

const { Failed, HungUp, Readable, Writable } = Driver

// O_NONBLOCK is shared with every process that has the socket, and any of them may clear it.
const receiveFlags = C.MSG_DONTWAIT
const sendFlags = C.MSG_DONTWAIT | C.MSG_NOSIGNAL

/** Small transfers pass through here. Nothing in it outlives the call. */
const scratch = new Uint8Array(16 * 1024)
const largestRead = 512 * 1024
/** Below this, a copy costs less than the calls that avoid it. */
const smallestSplice = 16 * 1024
const integer = new Int32Array(new ArrayBuffer(4))
const pollfd = new DataView(new ArrayBuffer(structs.pollfd.size))

/** What one socket may do before timers and the others get a turn: tries, with each 32 KiB counted as one more. */
const budget = 64
const budgetShift = 15

/** After any of these, a short read no longer shows that nothing is left. */
const irregular = C.EPOLLRDHUP | C.EPOLLHUP | C.EPOLLERR | C.EPOLLPRI

export class NativeTransport implements Driver.Transport, NativeSocket {
  readonly libc: Libc
  shared = false
  foreignOptions = false

  private watcher: Driver.Watcher | undefined = undefined
  private watched = 0
  /** The bits that keep the process alive while they are watched. */
  private holding = -1
  /** The `EPOLL*` bits that the poller reports. They are added when first needed, and never taken away. */
  private registered = 0
  /** Why the poller could not take this socket. */
  private unwatchable: Driver.Errno | undefined = undefined
  /** Whether a short read shows that the input is drained. On a Unix socket it may only mark a control message. */
  private regular: boolean
  /** A read is sure to find nothing until the poller says otherwise. */
  private drained = false
  /** The last read was large, so the next goes straight into its own buffer. */
  private bulk = false
  private turn = 0
  private spent = 0

  constructor(
    protected readonly poller: Poller,
    readonly fd: number,
    readonly family: Address.Family,
    readonly type: Driver.SocketType,
    readonly protocol: number
  ) {
    this.libc = poller.libc
    this.regular = (protocol === C.IPPROTO_TCP && poller.reportsEnds) || protocol === C.IPPROTO_UDP
    sockets[fd] = this
  }

  /** A try's result, unless it says to wait for a call that will never come. */
  protected checked<A>(result: A | Driver.Errno): A | Driver.Errno {
    return result === "EAGAIN" ? this.unwatchable ?? result : result
  }

  read(): Uint8Array | Driver.Errno {
    const waiting = this.bulk ? this.available() : 0
    if (typeof waiting === "number" && waiting >= scratch.length) return this.readLarge(waiting)
    const count = this.receive(scratch)
    if (typeof count === "string") return count
    this.bulk = count === scratch.length
    return scratch.slice(0, count)
  }

  private readLarge(waiting: number): Uint8Array | Driver.Errno {
    const size = Math.min(waiting, largestRead)
    noteBuffer(size)
    const bytes = new Uint8Array(Buffer.allocUnsafeSlow(size).buffer)
    const count = this.receive(bytes)
    if (typeof count === "string") return count
    // The buffer was not cleared, so none of it may be seen but what was read.
    if (count < bytes.length) return bytes.slice(0, count)
    if (count === waiting) this.noteDrained()
    return bytes
  }

  receive(buffer: Uint8Array): number | Driver.Errno {
    const count = this.libc.recv(this.fd, buffer, buffer.length, receiveFlags)
    if (count < 0) return this.checked<never>(this.libc.errno())
    this.drained = this.regular && count > 0 && count < buffer.length && this.type === "stream"
    this.spent += count >> budgetShift
    return count
  }

  forward(target: Driver.Transport, spill: Uint8Array): Driver.Forwarded | undefined {
    if (!(target instanceof NativeTransport && target.canSplice && this.canSplice && this.regular)) return undefined
    const waiting = this.available()
    if (typeof waiting === "string" || waiting < smallestSplice) return undefined
    const moved = this.poller.conduit.move(this.fd, target.fd, Math.min(waiting, spill.length), spill)
    if (moved === undefined) return undefined
    this.drained = moved.sent + moved.spilt === waiting
    this.spent += moved.sent >> budgetShift
    return moved
  }

  /** `splice` would block if another holder of the descriptor had cleared O_NONBLOCK. */
  private get canSplice(): boolean {
    return this.protocol === C.IPPROTO_TCP && !this.shared && !this.foreignOptions
  }

  noteDrained(): void {
    this.drained = this.regular
  }

  send(bytes: Uint8Array): number | Driver.Errno {
    const { length } = bytes
    const small = length <= onHeap
    if (small && length > 0) scratch.set(bytes)
    return this.sendFrom(small ? scratch : bytes, length)
  }

  sendAll(chunks: ReadonlyArray<Uint8Array>): number | Driver.Errno {
    let length = 0
    for (const chunk of chunks) {
      if (length + chunk.length > scratch.length) {
        return this.sent(sendMessage(this, { payload: chunks, address: undefined, control: [] }, 0))
      }
      if (chunk.length > 0) scratch.set(chunk, length)
      length += chunk.length
    }
    return this.sendFrom(scratch, length)
  }

  private sendFrom(bytes: Uint8Array, length: number): number | Driver.Errno {
    const count = this.libc.send(this.fd, bytes, length, sendFlags)
    return this.sent(count < 0 ? this.libc.errno() : count)
  }

  private sent(count: number | Driver.Errno): number | Driver.Errno {
    if (typeof count === "string") return this.checked<never>(count)
    this.spent += count >> budgetShift
    return count
  }

  shutdown(side: "read" | "write"): Driver.Errno | undefined {
    if (side === "read") this.regular = this.drained = false
    return this.libc.shutdown(this.fd, side === "read" ? C.SHUT_RD : C.SHUT_WR) < 0 ? this.libc.errno() : undefined
  }

  poll(): number {
    pollfd.setInt32(structs.pollfd.fd, this.fd, true)
    pollfd.setInt16(structs.pollfd.events, C.POLLIN | C.POLLOUT, true)
    const any = this.libc.poll(new Uint8Array(pollfd.buffer), 1, 0) > 0
    const events = any ? pollfd.getInt16(structs.pollfd.revents, true) : 0
    return events & (C.POLLIN | C.POLLOUT | C.POLLERR | C.POLLHUP) | (this.unwatchable === undefined ? 0 : Failed)
  }

  available(): number | Driver.Errno {
    return this.libc.ioctl(this.fd, C.FIONREAD, integer) < 0 ? this.libc.errno() : integer[0] ?? 0
  }

  unacknowledged(): number | Driver.Errno {
    if (this.protocol !== C.IPPROTO_TCP) return 0
    return this.libc.ioctl(this.fd, C.TIOCOUTQ, integer) < 0 ? this.libc.errno() : integer[0] ?? 0
  }

  shouldWait(events: number): boolean {
    if (this.drained && events === Readable) return true
    if (this.turn !== this.poller.turn) {
      this.turn = this.poller.turn
      this.spent = 0
    }
    if (++this.spent <= budget) return false
    this.wakeLater(events)
    return true
  }

  private wakeLater(events: number): void {
    this.poller.defer(() => this.watcher?.ready(events))
  }

  /** Tells the poller if the socket starts or ceases to keep the process alive. */
  private count(held: number): void {
    if ((held === 0) !== ((this.watched & this.holding) === 0)) this.poller.countWaiting(held === 0 ? -1 : 1)
  }

  holdProcess(held: boolean): void {
    const holding = held ? -1 : Writable
    this.count(this.watched & holding)
    this.holding = holding
  }

  watch(events: number, watcher: Driver.Watcher): void {
    this.count(events & this.holding)
    this.watched = events
    this.watcher = watcher
    if (events === 0) return
    const wanted = this.registered | irregular | (events & (Readable | Writable))
    if (wanted === this.registered) return
    this.unwatchable = this.poller.register(this.fd, wanted, this.registered !== 0)
    if (this.unwatchable === undefined) this.registered = wanted
    else {
      this.regular = this.drained = false
      this.wakeLater(Failed)
    }
  }

  notify(events: number): void {
    if ((events & irregular) !== 0) this.regular = false
    const bits = events & (Readable | Writable | Failed | HungUp) | ((events & C.EPOLLPRI) === 0 ? 0 : Readable)
    if (bits !== Writable) this.drained = false
    if (this.watched !== 0) this.watcher?.ready(bits)
  }

  close(ending: Driver.Ending): void {
    this.count(0)
    if (ending === "release" && this.registered !== 0) this.poller.unregister(this.fd)
    this.watcher = sockets[this.fd] = undefined
    // close(2): the descriptor is gone whatever the result, so there is nothing to try again.
    this.libc.close(this.fd)
  }
}
