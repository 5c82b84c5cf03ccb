/**
 * Socket addresses, as plain values with `Equal`.
 *
 * Wherever an address is taken, its text is too: `127.0.0.1:80`, `[::1]:80`, `[fe80::1%eth0]:80`, `unix:/run/a.sock`,
 * `unix:@abstract`.
 */
import type * as Config from "#effect/Config"
import * as Equal from "#effect/Equal"
import * as Hash from "#effect/Hash"
import * as Inspectable from "#effect/Inspectable"
import { schemaOf } from "#effect/parsing"
import * as Result from "#effect/Result"
import type * as Schema from "#effect/Schema"
import { integer, invalid, quote } from "./internal/input/arguments.js"
import { noBytes, toBytes, toText } from "./internal/input/bytes.js"
import { formatIp, isMapped, parseIp } from "./internal/input/ip.js"
import { quoteWithoutSecrets } from "./internal/input/secrets.js"
import { setting } from "./internal/input/setting.js"
import { bindOnAccess } from "./internal/unbound.js"
import type { InvalidArgument } from "./SocketError.js"

/** The kinds of address. */
export type Family = "ipv4" | "ipv6" | "unix"

/** An IP address and a port. */
export interface Inet extends Equal.Equal, Inspectable.Inspectable {
  readonly family: "ipv4" | "ipv6"
  /** The IP address in canonical form, with its `%zone` if it has one, and no brackets. */
  readonly host: string
  readonly port: number
  /** The interface of a link-local IPv6 address, by name or index. */
  readonly zone: string | undefined
  /** The IP address as 4 or 16 bytes. Do not change them. */
  readonly bytes: Uint8Array
}

/** The address of a Unix socket: a file, a name in Linux's abstract namespace, or none. */
export interface Unix extends Equal.Equal, Inspectable.Inspectable {
  readonly family: "unix"
  readonly kind: "path" | "abstract" | "unnamed"
  /** The file's path, or the abstract name without its leading NUL. Empty when unnamed. */
  readonly path: string
  /** The exact bytes of `path`, which another program need not have written in UTF-8. Do not change them. */
  readonly bytes: Uint8Array
  readonly host?: undefined
  readonly port?: undefined
}

/** Any socket address. `toString` gives text that `parse` reads back. */
export type Address = Inet | Unix

/** An address, or its text. */
export type Input = Address | string

abstract class Value extends Inspectable.Class implements Equal.Equal {
  abstract override toString(): string
  protected abstract key(): string
  toJSON(): string {
    return this.toString()
  }
  [Equal.symbol](that: Equal.Equal): boolean {
    return that instanceof Value && that.key() === this.key()
  }
  [Hash.symbol](): number {
    return Hash.string(this.key())
  }
}

class InetValue extends Value implements Inet {
  static {
    bindOnAccess(this.prototype, ["toString", "toJSON"])
  }

  readonly family: "ipv4" | "ipv6"
  readonly host: string
  constructor(readonly bytes: Uint8Array, readonly port: number, readonly zone: string | undefined) {
    super()
    this.family = bytes.length === 4 ? "ipv4" : "ipv6"
    this.host = zone === undefined ? formatIp(bytes) : `${formatIp(bytes)}%${zone}`
  }
  override toString(): string {
    return this.family === "ipv4" ? `${this.host}:${this.port}` : `[${this.host}]:${this.port}`
  }
  protected key(): string {
    return this.toString()
  }
}

class UnixValue extends Value implements Unix {
  static {
    bindOnAccess(this.prototype, ["toString", "toJSON"])
  }

  readonly family = "unix"
  readonly path: string
  constructor(readonly kind: Unix["kind"], readonly bytes: Uint8Array) {
    super()
    this.path = toText(bytes)
  }
  override toString(): string {
    // Another program may have bound a relative path that would read back as an abstract name.
    return `unix:${this.kind === "abstract" ? "@" : this.path.startsWith("@") ? "./" : ""}${this.path}`
  }
  protected key(): string {
    return `${this.kind} ${this.bytes.join()}`
  }
}

const operation = "parse address"

// `sun_path` has 108 bytes. A path needs one for its final NUL, an abstract name for its first.
const longestUnixName = 107

/** Whether a value is an `Address`. */
export const isAddress = (value: unknown): value is Address => value instanceof Value

/** Whether an address is an IPv4 or IPv6 one. */
export const isInet = (address: Address): address is Inet => address.family !== "unix"

/** An internet address from a literal IP address, with no brackets, and a port from 0 to 65535. */
export const inet = (host: string, port: number): Result.Result<Inet, InvalidArgument> => {
  const ip = typeof host === "string" ? parseIp(host) : undefined
  return ip === undefined
    ? invalid(operation, `${quote(host)} is not an IP address`)
    : Result.map(integer(operation, "the port", port, 0, 65535), () => new InetValue(ip.bytes, Math.abs(port), ip.zone))
}

const named = (kind: Unix["kind"], name: string): Result.Result<Unix, InvalidArgument> => {
  const bytes = toBytes(name)
  return bytes.length > longestUnixName
    ? invalid(operation, `${quote(name)} has ${bytes.length} bytes, and a Unix address holds ${longestUnixName}`)
    : Result.succeed(new UnixValue(kind, bytes))
}

/** The address of a socket file. A path of more than 107 bytes is refused, never cut short. */
export const unix = (path: string): Result.Result<Unix, InvalidArgument> =>
  typeof path !== "string" || path === "" || path.includes("\0")
    ? invalid(operation, `${quote(path)} is not a path`)
    : named("path", path.startsWith("@") ? `./${path}` : path)

/** An address in Linux's abstract namespace, of at most 107 bytes. It is not padded, as in C, Go and Python. */
export const abstract = (name: string): Result.Result<Unix, InvalidArgument> =>
  typeof name === "string" ? named("abstract", name) : invalid(operation, `${quote(name)} is not text`)

/** The address of a Unix socket that was never bound. Its text is `unix:`. */
export const unnamed: Unix = new UnixValue("unnamed", noBytes)

/** For drivers: an internet address from 4 or 16 bytes, which it keeps. Nothing is checked. */
export const unsafeInet = (bytes: Uint8Array, port: number, zone?: string): Inet => new InetValue(bytes, port, zone)

/** For drivers: a Unix address from the bytes of its name, which it keeps. Nothing is checked. */
export const unsafeUnix = (kind: "path" | "abstract", bytes: Uint8Array): Unix => new UnixValue(kind, bytes)

/** `[::ffff:192.0.2.1]:80` as `192.0.2.1:80`. Any other address stays as it is. */
export const unmap = <A extends Address>(address: A): A | Inet =>
  address.family === "ipv6" && isMapped(address.bytes)
    ? new InetValue(address.bytes.slice(12), address.port, undefined)
    : address

/**
 * Reads an address, with no look-up. Besides the literal forms, `localhost:80` is `127.0.0.1:80`, and `:80` is every
 * interface, `[::]:80`. An `Address` passes through.
 */
export const parse = (input: Input): Result.Result<Address, InvalidArgument> => {
  if (isAddress(input)) return Result.succeed(input)
  if (typeof input !== "string") return invalid(operation, `${quote(input)} is neither an Address nor text`)
  if (input === "unix:") return Result.succeed(unnamed)
  if (input.startsWith("unix:@")) return abstract(input.slice(6))
  if (input.startsWith("unix:")) return unix(input.slice(5))
  const [, bracketed, plain = "", port] = /^(?:\[([^\]]*)\]|([^:]*)):(-?\d+)$/.exec(input) ?? []
  const host = bracketed ?? (plain === "" ? "::" : plain.toLowerCase() === "localhost" ? "127.0.0.1" : plain)
  const ip = port === undefined ? undefined : parseIp(host)
  if (ip === undefined || (bracketed !== undefined && ip.bytes.length === 4)) {
    // A connection string in the wrong setting must not put its password in a log.
    const shown = /@|:\/\//.test(input) ? quoteWithoutSecrets(input) : quote(input)
    const hint = /^[a-z]/i.test(plain) ? " (a host name is not looked up here)" : ""
    return invalid(operation, `${shown} is not like 127.0.0.1:80, [::1]:80, :80, unix:/path or unix:@name${hint}`)
  }
  return Result.map(
    integer(operation, `the port of ${quote(input)}`, Number(port), 0, 65535),
    (port) => new InetValue(ip.bytes, Math.abs(port), ip.zone)
  )
}

/** Decodes an address from its text, and encodes it back. */
export const schema: Schema.Codec<Address, string> = schemaOf(
  "Address",
  isAddress,
  (text) => Result.mapError(parse(text), (error) => error.message)
)

/** Reads an address from configuration. Quotes, surrounding space and a trailing CR are ignored. */
export const config = (name?: string): Config.Config<Address> => setting(name, parse)
