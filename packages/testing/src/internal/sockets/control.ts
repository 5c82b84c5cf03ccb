/** The control messages of UDP, in the layouts of 64-bit little-endian Linux. */
import { Address, type Driver } from "effect-sockets"
import { isWildcard } from "../net/addresses.js"
import { type Micros, second } from "../time/timers.js"

export const SOL_SOCKET = 1
const SO_TIMESTAMPNS = 35
const numbers = {
  ipv4: { level: 0, packetInfo: 8, ttl: 2, tos: 1 },
  ipv6: { level: 41, packetInfo: 50, ttl: 52, tos: 67 }
}

/** Every host has these two, with the indexes 1 and 2. */
export const interfaces: ReadonlyArray<string> = ["lo", "eth0"]

/** The header of a datagram. */
export interface Header {
  readonly source: Address.Inet
  readonly destination: Address.Inet
  readonly interface: string
  readonly ttl: number
  readonly tos: number
}

const int = (value: number): Uint8Array => new Uint8Array(Int32Array.of(value).buffer)

const mapped = (bytes: Uint8Array): Uint8Array =>
  bytes.length === 16 ? bytes : Uint8Array.of(...new Uint8Array(10), 255, 255, ...bytes)

export const timestamp = (now: Micros): Driver.RawControl => ({
  level: SOL_SOCKET,
  type: SO_TIMESTAMPNS,
  data: new Uint8Array(BigInt64Array.of(BigInt(Math.floor(now / second)), BigInt(now % second * 1000)).buffer)
})

/** What a socket has asked to be told of a datagram. `own` is the address from which it would answer. */
export const describe = (
  socket: { readonly family: "ipv4" | "ipv6"; option(name: Driver.OptionName): number },
  header: Header,
  own: Address.Inet,
  now: Micros
): ReadonlyArray<Driver.RawControl> => {
  const { destination } = header
  const { level, tos, ttl } = numbers[destination.family]
  const control: Array<Driver.RawControl> = []
  if (socket.option("receiveTimestamp")) control.push(timestamp(now))
  if (socket.option("receivePacketInfo")) {
    const index = int(interfaces.indexOf(header.interface) + 1)
    const data = socket.family === "ipv4"
      ? Uint8Array.of(...index, ...own.bytes, ...destination.bytes)
      : Uint8Array.of(...mapped(destination.bytes), ...index)
    control.push({ level: numbers[socket.family].level, type: numbers[socket.family].packetInfo, data })
  }
  if (socket.option("receiveTtl")) control.push({ level, type: ttl, data: int(header.ttl) })
  if (socket.option("receiveTos")) {
    control.push({
      level,
      type: tos,
      data: destination.family === "ipv4" ? Uint8Array.of(header.tos) : int(header.tos)
    })
  }
  return control
}

/** What the control part of an outgoing datagram changes. */
export interface Overrides {
  source?: Address.Inet
  ttl?: number
  tos?: number
}

export const overridesOf = (control: ReadonlyArray<Driver.RawControl>): Overrides | Driver.Errno => {
  const overrides: Overrides = {}
  for (const { data, level, type } of control) {
    const known = level === numbers.ipv4.level ? numbers.ipv4 : level === numbers.ipv6.level ? numbers.ipv6 : undefined
    if (known === undefined) {
      if (level === SOL_SOCKET) return "EINVAL"
    } else if (type === known.packetInfo) {
      if (data.length !== (known === numbers.ipv4 ? 12 : 20)) return "EINVAL"
      const bytes = known === numbers.ipv4 ? data.subarray(4, 8) : data.subarray(0, 16)
      const source = Address.unmap(Address.unsafeInet(new Uint8Array(bytes), 0))
      if (!isWildcard(source)) overrides.source = source
    } else if ((type === known.ttl || type === known.tos) && data[0] !== undefined) {
      overrides[type === known.ttl ? "ttl" : "tos"] = data[0]
    } else return "EINVAL"
  }
  return overrides
}
