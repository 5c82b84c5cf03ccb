/** What a test can do to a network. Each function checks all of its arguments before it changes anything. */
import * as Equal from "#effect/Equal"
import * as Result from "#effect/Result"
import { Address, type Driver } from "effect-sockets"
import type * as Api from "../../SimNetwork.js"
import * as check from "../arguments.js"
import type { Host } from "../net/host.js"
import type { End, Rule } from "../net/links.js"
import type { World } from "../net/world.js"
import { TcpSocket } from "../sockets/tcp.js"
import { Loop } from "../time/loop.js"
import type { Micros } from "../time/timers.js"

type Done = check.Checked<void>

export const reviewAll = (world: World): void => [...world.sockets].forEach((socket) => socket.review())

const listOf = (ends: Api.Ends): ReadonlyArray<string> => [ends].flat()

/** Conditions in words, for the trace. */
export const inWords = (rule: Partial<Rule>): string =>
  Object.entries(rule).map(([name, value]) =>
    name === "latency" || name === "jitter" ? `${name} ${Number(value) / 1000} ms` : `${name} ${value}`
  ).join(", ")

export const changeLinks = (
  world: World,
  verb: string,
  [a, b]: readonly [Api.Ends, Api.Ends],
  { oneWay = false }: Api.LinkOptions = {},
  change: Partial<Rule>
): Done =>
  Result.map(Result.all([a, b].map((ends) => Result.all(listOf(ends).map((end) => world.findEnd(end))))), (sides) => {
    const [left = [], right = []] = sides
    const pairs = left.flatMap((from) => right.map((to): readonly [End, End] => [from, to]))
    world.trace?.fault(
      sides.flat().flatMap((end) => typeof end === "string" ? world.owners.get(end) ?? [] : end),
      `${verb}: ${listOf(a).join(", ")} ${oneWay ? "->" : "<->"} ${listOf(b).join(", ")}`
    )
    world.links.set(oneWay ? pairs : pairs.flatMap(([from, to]) => [[from, to], [to, from]] as const), change)
    reviewAll(world)
  })

export const setPower = (world: World, host: Host, up: boolean): void => {
  if (host.up === up) return
  world.trace?.fault([host], up ? "restart" : "crash")
  switchHost(world, host, up)
}

const switchHost = (world: World, host: Host, up: boolean): void => {
  host.up = up
  if (world.time instanceof Loop && host.processor.paused) world.time.setPaused(host.processor, false)
  if (!up) { for (const socket of [...world.sockets]) if (socket.host === host) socket.crash() }
  reviewAll(world)
  for (const observer of host.observers) observer()
}

/** Only a scheduler and a clock of our own can stop a fiber, or tell it another time. */
export const loopFor = (world: World, verb: string): check.Checked<Loop> =>
  world.time instanceof Loop
    ? Result.succeed(world.time)
    : check.invalid(`${verb} needs a network that was made inside VirtualClock.run`)

export const powerOff = (world: World, loop: Loop, host: Host): void => {
  world.trace?.fault([host], "power off")
  host.processor.powerCuts++
  loop.troubled = true
  switchHost(world, host, false)
}

export const setPaused = (world: World, loop: Loop, host: Host, paused: boolean): void => {
  if (host.processor.paused === paused) return
  world.trace?.fault([host], paused ? "pause" : "resume")
  loop.setPaused(host.processor, paused)
}

export const setSkew = (world: World, host: Host, by: Micros): void => {
  host.processor.skew = Math.round(by / 1000)
  world.trace?.fault([host], `skew ${host.processor.skew} ms`)
}

export const reset = (world: World, { localAddress, remoteAddress }: Api.ConnectionEnds): Done => {
  const description = `${String(localAddress)}->${String(remoteAddress)}`
  const [socket, another] = [...world.sockets].filter((socket): socket is TcpSocket =>
    socket instanceof TcpSocket && socket.connected && Equal.equals(socket.local, localAddress) &&
    Equal.equals(socket.remote, remoteAddress)
  )
  if (socket === undefined) return check.invalid(`there is no TCP connection ${description}`)
  if (another !== undefined) return check.invalid(`several hosts have a connection ${description}`)
  world.trace?.fault([socket.host], `reset ${description}`)
  return Result.succeed(socket.sever())
}

export const calls: ReadonlyArray<Api.Call> = [
  "open",
  "bind",
  "listen",
  "accept",
  "connect",
  "send",
  "receive",
  "shutdown",
  "setOption"
]

// These promise that the socket will be ready later, and nothing would keep that promise.
const waits = /^E(AGAIN|RETRY|INPROGRESS)$/

export const isFailure = (errno: string): boolean => /^E[A-Z0-9]+$/.test(errno) && !waits.test(errno)

const addressText = (input: Address.Input): check.Checked<string> =>
  Result.orElse(Result.map(check.ip(String(input)), ({ host }) => host), () => Result.map(Address.parse(input), String))

export const planFailure = (
  host: Host,
  call: Api.Call,
  errno: Driver.Errno,
  { address, skip = 0, times = 1 }: Api.FailOptions
): check.Checked<() => void> =>
  Result.map(
    Result.all({
      call: check.oneOf("call", call, calls),
      errno: check.expect(isFailure(errno), "errno", "a failure such as EMFILE", errno),
      address: address === undefined ? Result.succeed(undefined) : addressText(address),
      skip: check.whole("skip", skip, 0),
      times: times === Infinity ? Result.succeed(times) : check.whole("times", times, 1)
    }),
    (failure) => {
      host.failures.add(failure)
      return () => void host.failures.delete(failure)
    }
  )
