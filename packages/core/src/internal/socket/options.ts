/** Typed socket options, to and from the integers that drivers take. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import type { OptionName } from "../../Driver.js"
import type { OptionError } from "../../SocketError.js"
import { type Checked, integer, invalid, millis, quote } from "../input/arguments.js"
import type { Options, OptionValues } from "../types/socket.js"
import type { Core } from "./core.js"
import { configuring } from "./errno.js"

interface Codec {
  readonly encode: (name: string, value: unknown) => Checked<number>
  readonly decode: (value: number) => unknown
}

const setting = { name: "set option", family: configuring }
const getting = { name: "get option", family: configuring }

const flag: Codec = {
  encode: (name, value) =>
    typeof value === "boolean"
      ? Result.succeed(Number(value))
      : invalid(setting.name, `${name} must be true or false, not ${quote(value)}`),
  decode: (value) => value !== 0
}

const count = (min: number, max?: number): Codec => ({
  encode: (name, value) => integer(setting.name, name, value as number, min, max),
  decode: (value) => value
})

/** A duration in whole units of `unit` milliseconds, rounded up. */
const time = (unit: 1 | 1000, min: number, max?: number): Codec => ({
  encode: (name, value) =>
    Result.flatMap(
      millis(setting.name, name, value as Duration.Input),
      (ms) => integer(setting.name, `${name} in ${unit === 1 ? "ms" : "seconds"}`, Math.ceil(ms / unit), min, max)
    ),
  decode: (value) => Duration.millis(value * unit)
})

const codecs: Record<keyof OptionValues, Codec> = {
  broadcast: flag,
  ipv6Only: flag,
  keepAlive: flag,
  keepAliveCount: count(1, 127),
  keepAliveIdle: time(1000, 1, 32767),
  keepAliveInterval: time(1000, 1, 32767),
  linger: time(1, 0),
  multicastLoopback: flag,
  multicastTtl: count(0, 255),
  noDelay: flag,
  receiveBufferSize: count(1),
  receiveCredentials: flag,
  receivePacketInfo: flag,
  receiveTimestamp: flag,
  receiveTos: flag,
  receiveTtl: flag,
  reuseAddress: flag,
  reusePort: flag,
  sendBufferSize: count(1),
  tos: count(0, 255),
  ttl: count(1, 255),
  userTimeout: time(1, 0)
}

const codecOf = (operation: string, name: string): Checked<Codec> =>
  Object.hasOwn(codecs, name)
    ? Result.succeed(codecs[name as keyof OptionValues])
    : invalid(operation, `there is no option ${quote(name)}`)

// `linger` is ours alone: with the kernel's SO_LINGER, `close` would block the whole thread.
const store = (core: Core, name: string, value: number): Effect.Effect<void, OptionError> =>
  core.call(setting, () => {
    if (name === "linger") return void core.closing.setLinger(value)
    return core.handle.setOption === undefined ? "ENOTSUP" : core.handle.setOption(name as OptionName, value)
  }, { detail: name })

/** Checks every value, and only then sets any. */
export const setOptions = (core: Core, options: Options): Effect.Effect<void, OptionError> =>
  Effect.flatMap(
    Effect.fromResult(Result.all(
      Object.entries(options).filter(([, value]) => value !== undefined).map(([name, value]) =>
        codecOf(setting.name, name).pipe(
          Result.flatMap((codec) => codec.encode(name, value)),
          Result.map((encoded) => store(core, name, encoded))
        )
      )
    )),
    (steps) => Effect.all(steps, { discard: true })
  )

export const getOption = <K extends keyof OptionValues>(
  core: Core,
  name: K
): Effect.Effect<OptionValues[K], OptionError> =>
  Effect.flatMap(Effect.fromResult(codecOf(getting.name, name)), (codec) =>
    Effect.map(
      core.call(
        getting,
        () => name === "linger" ? core.closing.lingerMillis : core.handle.getOption?.(name) ?? "ENOTSUP",
        { detail: name }
      ),
      (value) => codec.decode(value) as OptionValues[K]
    ))

const largestRawOption = 64 * 1024
const smallestInt = -(2 ** 31)

const rawName = (operation: string, level: number, name: number): Checked<{ readonly detail: string }> =>
  Result.map(
    Result.all([integer(operation, "level", level, 0), integer(operation, "name", name, 0)]),
    () => ({ detail: `level ${level}, option ${name}` })
  )

export const getRawOption = (
  core: Core,
  level: number,
  name: number,
  size: number
): Effect.Effect<Uint8Array, OptionError> =>
  Effect.flatMap(
    Effect.fromResult(
      Result.all([rawName(getting.name, level, name), integer(getting.name, "size", size, 1, largestRawOption)])
    ),
    ([details]) => core.call(getting, () => core.handle.getRawOption?.(level, name, size) ?? "ENOTSUP", details)
  )

export const setRawOption = (
  core: Core,
  level: number,
  name: number,
  value: number | Uint8Array
): Effect.Effect<void, OptionError> => {
  const { handle } = core
  const bytes = typeof value !== "number" ? Result.succeed(value) : Result.map(
    integer(setting.name, "value", value, smallestInt, 2 ** 32 - 1),
    () => new Uint8Array(Int32Array.of(value).buffer)
  )
  return Effect.flatMap(
    Effect.fromResult(Result.all([rawName(setting.name, level, name), bytes])),
    ([details, bytes]) =>
      core.call(setting, () => handle.setRawOption ? handle.setRawOption(level, name, bytes) : "ENOTSUP", details)
  )
}
