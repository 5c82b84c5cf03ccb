/** A Linux socket behind the seam. */
import * as Effect from "#effect/Effect"
import { type Address, Driver } from "effect-sockets"
import { SocketFile } from "../socket-file.js"
import { C } from "./abi.js"
import { receiveMessages } from "./messages/receive.js"
import { sendMessage, sendMessages } from "./messages/send.js"
import { setMembership, setMulticastInterface } from "./multicast.js"
import * as options from "./options.js"
import { decodeAddress, encodeAddress, sockaddrSize } from "./sockaddr.js"
import { NativeTransport } from "./transport.js"

type Errno = Driver.Errno

/** The flags of every descriptor that this driver makes. */
export const creationFlags: number = C.SOCK_NONBLOCK | C.SOCK_CLOEXEC

/** `listen` lowers this to `net.core.somaxconn`. */
const largestBacklog = 2 ** 31 - 1

const sockaddr = new Uint8Array(sockaddrSize)
const socklen = new Int32Array(new ArrayBuffer(4))

/** The outcome of a set-up call, which is made at once: by a later step the handle might be closed. */
const done = (errno: Errno | undefined): Effect.Effect<void, Errno> =>
  errno === undefined ? Effect.void : Effect.fail(errno)

export class NativeHandle extends NativeTransport implements Driver.Handle {
  private file: SocketFile | undefined = undefined
  /** An accepted socket's addresses, where they are known with no call. */
  private local: Address.Address | undefined = undefined
  private remote: Address.Address | undefined = undefined
  /** A listener's address, if all of its clients have that as their local one; else null. */
  private inherited: Address.Address | null | undefined = undefined

  private result(code: number): Errno | undefined {
    return code < 0 ? this.libc.errno() : undefined
  }

  private name(call: "getsockname" | "getpeername"): Address.Address | Errno {
    socklen[0] = sockaddrSize
    return this.result(this.libc[call](this.fd, sockaddr, socklen)) ??
      decodeAddress(this.libc, sockaddr, socklen[0]) ?? "EAFNOSUPPORT"
  }

  private withAddress(call: "bind" | "connect", address: Address.Address): Errno | undefined {
    const length = encodeAddress(this.libc, this.family, address, sockaddr)
    return typeof length === "string" ? length : this.result(this.libc[call](this.fd, sockaddr, length))
  }

  localAddress(): Address.Address | Errno {
    return this.local ?? this.name("getsockname")
  }

  remoteAddress(): Address.Address | Errno {
    return this.remote ?? this.name("getpeername")
  }

  bind(address: Address.Address, mode: number | undefined): Effect.Effect<void, Errno> {
    // Linux makes the file with the socket's own mode less the umask, so it is never wider than was asked for.
    const errno = (mode === undefined ? undefined : this.result(this.libc.fchmod(this.fd, mode))) ??
      this.withAddress("bind", address)
    if (errno !== undefined || address.family !== "unix" || address.kind !== "path") return done(errno)
    this.file = new SocketFile(address.path)
    return done(mode === undefined ? undefined : this.file.setMode(mode))
  }

  listen(backlog: number | undefined): Effect.Effect<void, Errno> {
    return done(this.result(this.libc.listen(this.fd, backlog ?? largestBacklog)))
  }

  isListening(): boolean {
    return options.getInt(this, C.SOL_SOCKET, C.SO_ACCEPTCONN) === 1
  }

  accept(): NativeHandle | Errno {
    socklen[0] = sockaddrSize
    const fd = this.libc.accept4(this.fd, sockaddr, socklen, creationFlags)
    if (fd < 0) return this.checked<never>(this.libc.errno())
    // It has the listener's options, TCP_NODELAY among them.
    const client = new NativeHandle(this.poller, fd, this.family, this.type, this.protocol)
    client.foreignOptions = this.foreignOptions
    client.remote = decodeAddress(this.libc, sockaddr, socklen[0])
    if (this.inherited === undefined) {
      const local = this.localAddress()
      const exact = typeof local !== "string" && (local.family === "unix" || local.bytes.some((byte) => byte !== 0))
      // With IP_TRANSPARENT, a client's local address is wherever it was going.
      this.inherited = exact && !this.foreignOptions ? local : null
    }
    client.local = this.inherited ?? undefined
    return client
  }

  connect(address: Address.Address): Errno | undefined {
    return this.withAddress("connect", address)
  }

  finishConnect(): Errno | undefined {
    // Only a socket that has connected has a peer, so one call settles the usual case.
    if (this.hasPeer()) return undefined
    if ((this.poll() & ~Driver.Readable) === 0) return "EAGAIN"
    const code = options.getInt(this, C.SOL_SOCKET, C.SO_ERROR)
    if (code !== 0) return typeof code === "string" ? code : this.libc.errorName(code)
    // Another call may have taken the error, and then only the missing peer shows it.
    return this.hasPeer() ? undefined : "ECONNABORTED"
  }

  private hasPeer(): boolean {
    const peer = this.remoteAddress()
    if (typeof peer !== "string" && this.type === "stream") this.remote = peer
    return typeof peer !== "string"
  }

  /** What a receive has no room for is lost with its record, so a record is measured first. */
  override read(): Uint8Array | Errno {
    if (this.type === "stream") return super.read()
    const size = this.libc.recv(this.fd, null, 0, Driver.MSG_PEEK | C.MSG_TRUNC | C.MSG_DONTWAIT)
    if (size < 0) return this.checked<never>(this.libc.errno())
    // SCTP does not give the size, but keeps the rest of a record for the next receive.
    if (size === 0) return super.read()
    const record = new Uint8Array(size)
    const count = this.receive(record)
    return typeof count === "string" ? count : count < size ? record.slice(0, count) : record
  }

  sendMessage(message: Driver.Outgoing, flags: number): number | Errno {
    return this.checked(sendMessage(this, message, flags))
  }

  sendMessages(messages: ReadonlyArray<Driver.Outgoing>, flags: number): number | Errno {
    return this.checked(sendMessages(this, messages, flags))
  }

  receiveMessages(request: Driver.ReceiveRequest): ReadonlyArray<Driver.Incoming> | Errno {
    return this.checked(receiveMessages(this, request))
  }

  dropped(): number | Errno {
    return options.dropped(this)
  }

  getOption(name: Driver.OptionName): number | Errno {
    return options.getOption(this, name)
  }

  setOption(name: Driver.OptionName, value: number): Errno | undefined {
    return options.setOption(this, name, value)
  }

  getRawOption(level: number, name: number, size: number): Uint8Array | Errno {
    return options.getRaw(this, level, name, size)
  }

  setRawOption(level: number, name: number, value: Uint8Array): Errno | undefined {
    this.foreignOptions = true
    return options.setRaw(this, level, name, value)
  }

  setMembership(membership: Driver.Membership, joined: boolean): Errno | undefined {
    return setMembership(this, membership, joined)
  }

  setMulticastInterface(name: string): Errno | undefined {
    return setMulticastInterface(this, name)
  }

  duplicate(): number | Errno {
    // libuv never closes the three standard descriptors, so the copy must not take the number of one.
    const fd = this.libc.fcntl(this.fd, C.F_DUPFD_CLOEXEC, 3)
    return this.result(fd) ?? fd
  }

  peerCredentials(): Driver.Credentials | Errno {
    return options.peerCredentials(this)
  }

  override close(ending: Driver.Ending): void {
    if (ending !== "release") {
      this.file?.remove()
      if (ending === "reset") options.resetOnClose(this, true)
      else if (this.foreignOptions && options.blocksOnClose(this)) options.resetOnClose(this, false)
    }
    super.close(ending)
  }
}
