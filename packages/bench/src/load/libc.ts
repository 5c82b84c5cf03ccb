/**
 * Non-blocking loopback sockets straight on libc, for 64-bit Linux. A load made with `node:net` costs as much as the
 * servers that it drives, and could not keep the faster ones busy. It shares no code with the library that it checks.
 */
import koffi from "koffi"

const libc = koffi.load(null)
const bind = (signature: string) => libc.func(signature) as (...args: Array<number | ArrayBufferView>) => number

const c = {
  socket: bind("int socket(int, int, int)"),
  setsockopt: bind("int setsockopt(int, int, int, void *, int)"),
  bind: bind("int bind(int, void *, int)"),
  connect: bind("int connect(int, void *, int)"),
  send: bind("long send(int, void *, size_t, int)"),
  recv: bind("long recv(int, void *, size_t, int)"),
  shutdown: bind("int shutdown(int, int)"),
  close: bind("int close(int)"),
  poll: bind("int poll(void *, size_t, int)"),
  yield: bind("int sched_yield()")
}

const [AF_INET, SOCK_STREAM, SOCK_DGRAM, SOCK_NONBLOCK] = [2, 1, 2, 0x800]
const [IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, IPPROTO_TCP, TCP_NODELAY, IPPROTO_UDP, UDP_SEGMENT] = [0, 24, 6, 1, 17, 103]
const [MSG_NOSIGNAL, SHUT_WR, POLLIN, POLLOUT, EINTR, EAGAIN, EINPROGRESS] = [0x4000, 1, 1, 4, 4, 11, 115]

/** The result of a call, or -1 if it has to wait. Any other failure throws. */
const checked = (call: string, result: number): number => {
  if (result >= 0) return result
  const errno = koffi.errno()
  if (errno === EAGAIN || errno === EINPROGRESS || errno === EINTR) return -1
  throw new Error(`${call} failed with errno ${errno}`)
}

const option = new Int32Array(1)
const setOption = (fd: number, level: number, name: number, value: number): void => {
  option[0] = value
  checked("setsockopt", c.setsockopt(fd, level, name, option, 4))
}

const sockaddr = Buffer.from([AF_INET, 0, 0, 0, 127, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
const loopback = (host: number, port: number): Buffer => {
  sockaddr.writeUInt16BE(port, 2)
  sockaddr[7] = host
  return sockaddr
}

let connections = 0

/** Starts to connect to 127.0.0.1, from each of 250 loopback addresses in turn, so that ports never run out. */
export const connectTcp = (port: number): number => {
  const fd = checked("socket", c.socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0))
  setOption(fd, IPPROTO_TCP, TCP_NODELAY, 1)
  setOption(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1)
  checked("bind", c.bind(fd, loopback(2 + connections++ % 250, 0), 16))
  checked("connect", c.connect(fd, loopback(1, port), 16))
  return fd
}

/** A UDP socket on which one `send` leaves as datagrams of `size` bytes each. */
export const connectUdp = (port: number, size: number): number => {
  const fd = checked("socket", c.socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0))
  setOption(fd, IPPROTO_UDP, UDP_SEGMENT, size)
  checked("connect", c.connect(fd, loopback(1, port), 16))
  return fd
}

export const send = (fd: number, bytes: Uint8Array): number =>
  checked("send", c.send(fd, bytes, bytes.length, MSG_NOSIGNAL))

export const receive = (fd: number, into: Uint8Array): number => checked("recv", c.recv(fd, into, into.length, 0))

export const endWrite = (fd: number): number => checked("shutdown", c.shutdown(fd, SHUT_WR))

export const close = (fd: number): number => c.close(fd)

/** What `poll` needs to know of a client. */
export interface Pollable {
  readonly fd: number
  readonly busy: boolean
  readonly writing: boolean
}

/**
 * Makes a function that calls `ready` for each busy client that can go on. It never sleeps, so the server is not
 * charged for waking its clients, which it would not do across a network.
 */
export const poller = <A extends Pollable>(clients: ReadonlyArray<A>, ready: (client: A) => void): () => void => {
  const pollfds = new Int32Array(clients.length * 2)
  return () => {
    clients.forEach(({ busy, fd, writing }, index) => {
      pollfds[index * 2] = busy ? fd : -1
      pollfds[index * 2 + 1] = writing ? POLLIN | POLLOUT : POLLIN
    })
    if (checked("poll", c.poll(pollfds, clients.length, 0)) <= 0) return void c.yield()
    clients.forEach((client, index) => {
      if ((pollfds[index * 2 + 1] ?? 0) >>> 16 !== 0) ready(client)
    })
  }
}
