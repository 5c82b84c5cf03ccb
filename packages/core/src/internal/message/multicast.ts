/** Joining and leaving multicast groups. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import * as Address from "../../Address.js"
import type { OptionError } from "../../SocketError.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { configuring } from "../socket/errno.js"
import type { MembershipOptions } from "../types/socket.js"

const isMulticast = ({ bytes: [first = 0], family }: Address.Inet): boolean =>
  family === "ipv4" ? first >> 4 === 0xe : first === 0xff

const ipOf = (host: string | Address.Inet): Checked<Address.Inet> =>
  Result.map(Address.isAddress(host) ? Result.succeed(host) : Address.inet(String(host), 0), Address.unmap)

const checkSocket = ({ handle }: Core, operation: string, name: string | undefined): Checked<unknown> => {
  if (handle.family === "unix" || handle.type !== "datagram") return invalid(operation, "it needs a UDP socket")
  const named = name === undefined || (typeof name === "string" && name !== "" && !name.includes("\0"))
  return named ? Result.void : invalid(operation, `${quote(name)} is not the name of an interface`)
}

export const setMembership = (
  core: Core,
  host: string | Address.Inet,
  options: MembershipOptions,
  joined: boolean
): Effect.Effect<void, OptionError> =>
  Effect.gen(function*() {
    const { handle } = core
    const name = joined ? "join group" : "leave group"
    yield* Effect.fromResult(checkSocket(core, name, options.interface))
    const group = yield* Effect.fromResult(ipOf(host))
    const source = options.source === undefined ? undefined : yield* Effect.fromResult(ipOf(options.source))
    if (!isMulticast(group)) yield* Effect.fromResult(invalid(name, `${group.host} is not a multicast address`))
    if (group.family === "ipv6" && handle.family === "ipv4") {
      yield* Effect.fromResult(invalid(name, `${group.host} needs an IPv6 socket`))
    }
    if (source !== undefined && (source.family !== group.family || isMulticast(source))) {
      yield* Effect.fromResult(invalid(name, `${source.host} cannot be a sender to ${group.host}`))
    }
    const membership = { group, source, interface: options.interface ?? group.zone }
    yield* core.call(
      { name, family: configuring },
      () => handle.setMembership === undefined ? "ENOTSUP" : handle.setMembership(membership, joined),
      { detail: membership.interface === undefined ? group.host : `${group.host} on ${quote(membership.interface)}` }
    )
  })

export const setMulticastInterface = (core: Core, name: string): Effect.Effect<void, OptionError> => {
  const { handle } = core
  const operation = { name: "set multicast interface", family: configuring }
  return Effect.andThen(
    Effect.fromResult(checkSocket(core, operation.name, name ?? "")),
    core.call(
      operation,
      () => handle.setMulticastInterface === undefined ? "ENOTSUP" : handle.setMulticastInterface(name),
      { detail: quote(name) }
    )
  )
}
