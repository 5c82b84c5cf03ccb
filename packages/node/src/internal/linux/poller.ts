/** One edge-triggered epoll descriptor, watched by the runtime, for all the sockets of a Layer. */
import type { Driver } from "effect-sockets"
import { C } from "./abi.js"
import { Conduit } from "./conduit.js"
import type { Libc, Watch } from "./libc.js"
import { sockets } from "./socket.js"

/** The most events in one turn of the event loop. With more waiting, the next turn comes at once. */
const batch = 512

export class Poller {
  /** Counts turns of the event loop, as far as this poller has seen them. */
  turn = 0
  readonly conduit: Conduit
  /** Whether the end of a TCP socket's input has an event of its own. Without one it can hide behind the last bytes. */
  readonly reportsEnds: boolean

  private readonly events: Int32Array
  private readonly change: Int32Array
  private waiting = 0
  private closed = false
  private deferred: Array<() => void> = []

  static open(libc: Libc): Poller | Driver.Errno {
    const fd = libc.epoll_create1(C.EPOLL_CLOEXEC)
    if (fd < 0) return libc.errno()
    let poller: Poller | undefined
    try {
      const watch = libc.watch(fd, () => poller?.dispatch())
      return typeof watch === "string" ? watch : poller = new Poller(libc, fd, watch)
    } finally {
      if (poller === undefined) libc.close(fd)
    }
  }

  private constructor(readonly libc: Libc, private readonly fd: number, private readonly watch: Watch) {
    this.events = new Int32Array(new ArrayBuffer(batch * libc.epollEvent.size))
    this.change = new Int32Array(new ArrayBuffer(libc.epollEvent.size))
    this.conduit = new Conduit(libc)
    this.reportsEnds = this.probe()
    watch.unref()
  }

  /**
   * Older versions of gVisor have no `EPOLLRDHUP`. Linux reports it even of a socket that was shut down and never
   * connected, so no packet is needed to find out. Any doubt counts as a no, which costs one more read for each wait.
   */
  private probe(): boolean {
    const { events, libc } = this
    const fd = libc.socket(C.AF_INET, C.SOCK_STREAM | C.SOCK_CLOEXEC, 0)
    if (fd < 0) return false
    libc.shutdown(fd, C.SHUT_RD)
    const heard = this.register(fd, C.POLLIN | C.EPOLLRDHUP, false) === undefined &&
      libc.epoll_wait(this.fd, events, 1, 0) === 1
    libc.close(fd)
    return heard && ((events[0] ?? 0) & C.EPOLLRDHUP) !== 0
  }

  private dispatch(): void {
    const { events, libc } = this
    const stride = libc.epollEvent.size / 4
    const data = libc.epollEvent.data / 4
    this.turn = (this.turn + 1) | 0
    const count = this.closed ? 0 : libc.epoll_wait(this.fd, events, batch, 0)
    // A descriptor that was closed and reused during this loop gets a false alarm, which is harmless.
    for (let at = 0; at < count * stride; at += stride) sockets[events[at + data] ?? -1]?.notify(events[at] ?? 0)
  }

  /** Starts to report `events`, or changes which. Those that hold already are reported too. */
  register(fd: number, events: number, known: boolean): Driver.Errno | undefined {
    const { change, libc } = this
    change[0] = events | C.EPOLLET
    change[libc.epollEvent.data / 4] = fd
    if (libc.epoll_ctl(this.fd, known ? C.EPOLL_CTL_MOD : C.EPOLL_CTL_ADD, fd, change) === 0) return undefined
    const errno = libc.errno()
    // An entry outlives a close while a copy of the descriptor is open, and that copy may come back under its number.
    return errno === "EEXIST" ? this.register(fd, events, true) : errno
  }

  /** Needed only before closing a descriptor of which there is a copy. */
  unregister(fd: number): void {
    this.libc.epoll_ctl(this.fd, C.EPOLL_CTL_DEL, fd, null)
  }

  /** Counts the sockets that are being waited on. While there are any, the process stays alive. */
  countWaiting(change: 1 | -1): void {
    this.waiting += change
    if (this.closed) return
    if (this.waiting === 0) this.watch.unref()
    else if (this.waiting === 1 && change === 1) this.watch.ref()
  }

  /** Runs a task after timers and other sockets have had a turn. */
  defer(task: () => void): void {
    if (this.deferred.push(task) > 1) return
    setImmediate(() => {
      const tasks = this.deferred
      this.deferred = []
      this.turn = (this.turn + 1) | 0
      for (const task of tasks) task()
    })
  }

  close(): void {
    this.closed = true
    this.conduit.close()
    this.watch.close()
    this.libc.close(this.fd)
  }
}
