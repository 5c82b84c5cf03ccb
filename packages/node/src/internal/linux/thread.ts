/**
 * libc for a worker thread, which can be terminated at any instruction and then runs no finalizer.
 *
 * koffi's watch aborts the whole process if that happens during its callback, and crashes it if the thread was koffi's
 * last user. And the thread's sockets would stay open, with nobody to serve them. So here Node owns both.
 */
import { createSocket } from "node:dgram"
import { closeSync, openSync } from "node:fs"
import { C } from "./abi.js"
import type { Libc, Pointer } from "./libc.js"

/**
 * Node watches only descriptors of kinds that it knows. So it is given a UDP socket, which is replaced by `fd` before
 * the event loop has seen it. Whenever `fd` is readable, Node's receive fails, and says so with an `error` event.
 */
const watch = (libc: Libc, fd: number, readable: () => void): ReturnType<Libc["watch"]> => {
  const standIn = libc.socket(C.AF_INET, C.SOCK_DGRAM | C.SOCK_CLOEXEC, 0)
  if (standIn < 0) return libc.errno()
  const socket = createSocket("udp4").on("error", readable).bind({ fd: standIn, exclusive: true })
  if (libc.dup3(fd, standIn, C.O_CLOEXEC) >= 0) return socket
  const errno = libc.errno()
  socket.close()
  return errno
}

export const forWorkerThread = (libc: Libc): Libc => {
  const tracked = new Set<number>()

  /** Moves a descriptor to a number from `fs.open`. Node closes those when the thread ends (`trackUnmanagedFds`). */
  const track = (fd: number): number => {
    if (fd < 0) return fd
    let slot: number
    try {
      slot = openSync("/dev/null", "r")
    } catch {
      // With no descriptor to spare, a socket that works is better than none.
      return fd
    }
    if (libc.dup3(fd, slot, C.O_CLOEXEC) < 0) {
      closeSync(slot)
      return fd
    }
    libc.close(fd)
    tracked.add(slot)
    return slot
  }

  const trackPair = (result: number, fds: Pointer): number => {
    if (result === 0 && fds instanceof Int32Array) fds.set(fds.map(track))
    return result
  }

  return {
    ...libc,
    socket: (...args) => track(libc.socket(...args)),
    accept4: (...args) => track(libc.accept4(...args)),
    epoll_create1: (flags) => track(libc.epoll_create1(flags)),
    socketpair: (family, type, protocol, fds) => trackPair(libc.socketpair(family, type, protocol, fds), fds),
    pipe2: (fds, flags) => trackPair(libc.pipe2(fds, flags), fds),
    close: (fd) => {
      if (!tracked.delete(fd)) return libc.close(fd)
      closeSync(fd)
      return 0
    },
    watch: (fd, readable) => watch(libc, fd, readable)
  }
}
