/** libc, through koffi. No other file knows koffi, whose polling API may change between its minor versions. */
import type { Driver } from "effect-sockets"
import { constants } from "node:os"
import { setImmediate } from "node:timers"
import { isMainThread } from "node:worker_threads"
import { runtime } from "../runtime.js"
import { epollEvent, moreErrors } from "./abi.js"
import { checkFitness } from "./fitness.js"
import { withLookout } from "./lookout.js"
import { forWorkerThread } from "./thread.js"

/** Memory for a call: a view, which stays put until the call returns, or an address from `Libc.address`. */
export type Pointer = ArrayBufferView | bigint | null

interface Arguments {
  int: number
  uint: number
  size_t: number
  "void *": Pointer
  "const char *": string
}

const int = "int"
const size = "size_t"
const pointer = "void *"

// Each gives an `int`, -1 for a failure. Linux caps a transfer below 2 GiB, so that holds an `ssize_t` count too.
const functions = {
  socket: [int, int, int],
  socketpair: [int, int, int, pointer],
  bind: [int, pointer, int],
  listen: [int, int],
  accept4: [int, pointer, pointer, int],
  connect: [int, pointer, int],
  shutdown: [int, int],
  close: [int],
  dup3: [int, int, int],
  pipe2: [pointer, int],
  fcntl: [int, int, int],
  splice: [int, pointer, int, pointer, size, "uint"],
  read: [int, pointer, size],
  recv: [int, pointer, size, int],
  send: [int, pointer, size, int],
  sendmsg: [int, pointer, int],
  sendmmsg: [int, pointer, int, int],
  recvmsg: [int, pointer, int],
  recvmmsg: [int, pointer, int, int, pointer],
  getsockname: [int, pointer, pointer],
  getpeername: [int, pointer, pointer],
  getsockopt: [int, int, int, pointer, pointer],
  setsockopt: [int, int, int, pointer, int],
  ioctl: [int, size, pointer],
  fchmod: [int, "uint"],
  poll: [pointer, size, int],
  epoll_create1: [int],
  epoll_ctl: [int, int, int, pointer],
  epoll_wait: [int, pointer, int, int],
  eventfd: ["uint", int],
  eventfd_read: [int, pointer],
  eventfd_write: [int, size],
  if_nametoindex: ["const char *"]
} as const satisfies Record<string, ReadonlyArray<keyof Arguments>>

type Values<Types extends ReadonlyArray<keyof Arguments>> = { -readonly [I in keyof Types]: Arguments[Types[I]] }
type Functions = { readonly [Name in keyof typeof functions]: (...args: Values<(typeof functions)[Name]>) => number }

/** A watch on one descriptor, which keeps the process alive while it is referenced. Nothing may be called after `close`. */
export interface Watch {
  ref(): void
  unref(): void
  close(): void
}

export interface Libc extends Functions {
  readonly epollEvent: (typeof epollEvent)[keyof typeof epollEvent]
  /** Gives null for an unknown index. */
  readonly if_indextoname: (index: number, room: Pointer) => string | null
  /** Why the last call failed, whatever else has run since. */
  readonly errno: () => Driver.Errno
  /** The name of an error number. */
  readonly errorName: (code: number) => Driver.Errno
  /** Where a view's bytes are, for as long as its buffer lives and is neither detached nor resized. */
  readonly address: (view: ArrayBufferView) => bigint
  /** Calls back for as long as the descriptor is readable. The watch ends if its result is collected. */
  readonly watch: (fd: number, readable: () => void) => Watch | Driver.Errno
}

const bind = async (): Promise<Libc> => {
  const arch = checkFitness()
  const koffi = await import("koffi").catch((cause: unknown) => {
    throw new Error(`koffi did not load: ${String(cause).split("\n")[0]}`, { cause })
  })
  // The process's own symbols, so that it is the same libc as Node's, whether glibc or musl.
  const library = koffi.load(null)
  // koffi keeps no copy of `errno`, and the engine makes system calls of its own wherever it allocates, compiles or
  // enters a function. So it is read from memory by the very next instruction, and after every call: a path that is
  // taken for the first time would go through the compiler.
  const errno = new Int32Array(koffi.view(library.func("__errno_location", pointer, [])(), 4))
  let lastError: number | undefined
  const noting = (call: (...args: Array<unknown>) => unknown) => (...args: Array<unknown>): unknown => {
    const result = call(...args)
    lastError = errno[0]
    return result
  }
  const bound = Object.entries(functions).map(([name, types]) => [name, noting(library.func(name, int, [...types]))])
  // Reversed, so that of two names for a number the first wins: EAGAIN, and ENOTSUP.
  const names = new Map(
    Object.entries({ ...constants.errno, ...moreErrors }).reverse().map(([name, code]) => [code, name as Driver.Errno])
  )
  const errorName = (code: number): Driver.Errno => names.get(code) ?? `E${code}`
  const libc: Libc = {
    ...Object.fromEntries(bound) as Functions,
    epollEvent: epollEvent[arch],
    if_indextoname: library.func("if_indextoname", "const char *", ["uint", pointer]) as Libc["if_indextoname"],
    errno: () => errorName(lastError ?? 0),
    errorName,
    address: koffi.address,
    // koffi calls back outside Node's callback scope, where no promise or tick would run until some other event came.
    watch: (fd, readable) => koffi.node.poll(fd, { readable: true }, () => void setImmediate(readable))
  }
  if (runtime === "Node") return isMainThread ? libc : forWorkerThread(libc)
  const poll = library.func("poll", int, [...functions.poll])
  return withLookout(libc, (fds, count, done) => void poll.async(fds, count, -1, done))
}

let loading: Promise<Libc> | undefined

/** Binds libc, once for each thread. It rejects with the reason why the native driver cannot run here. */
export const loadLibc = (): Promise<Libc> => loading ??= bind()
