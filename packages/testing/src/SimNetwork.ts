/**
 * A network of many hosts in one process, on which unchanged servers and clients run. It touches no real socket, takes
 * its time from Effect's `Clock`, and makes every random choice from its seed.
 */
import * as Context from "#effect/Context"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Layer from "#effect/Layer"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import { drawSeed } from "#effect/seeds"
import { alongWithClock } from "#effect/simulation"
import { type Address, type Driver, Network, Resolver, type SocketError, Tls, type TlsProvider } from "effect-sockets"
import * as check from "./internal/arguments.js"
import { Dns as Names } from "./internal/control/dns.js"
import * as faults from "./internal/control/faults.js"
import { supervise } from "./internal/control/programs.js"
import type { Host } from "./internal/net/host.js"
import { type Rule, toRule } from "./internal/net/links.js"
import { World, worlds } from "./internal/net/world.js"
import { makeDriver } from "./internal/sockets/driver.js"
import { socketsOf } from "./internal/sockets/socket.js"
import { HostClock, loopOf } from "./internal/time/host-clock.js"
import { Loop } from "./internal/time/loop.js"
import { OnHost } from "./internal/time/place.js"
import { currentTimeline } from "./internal/time/timeline.js"
import { makeTls } from "./internal/tls/provider.js"
import { Recorder } from "./internal/trace/recorder.js"
import type { Call, Conditions, RecordType } from "./internal/types/network.js"
import type { Trace } from "./Trace.js"
import type { Wait } from "./VirtualClock.js"

export * from "./internal/types/network.js"

type InvalidArgument = SocketError.InvalidArgument

/** The bounds of a trace. Past either, the oldest events go. */
export interface TraceOptions {
  /** 100,000 by default. */
  readonly maxEvents?: number | undefined
  /** Bytes of payload: 16 MiB by default. */
  readonly maxBytes?: number | undefined
}

/** Options of `make`. The conditions are those of every link between two hosts. */
export interface Options extends Conditions {
  /** A whole number. By default it is drawn from `Random`, which `VirtualClock.run` and `Seeds.run` seed. */
  readonly seed?: number | undefined
  /** The certificates, in PEM, that every host trusts as its system's roots. None by default. */
  readonly ca?: Tls.Pem | ReadonlyArray<Tls.Pem> | undefined
  /** Record what happens. Off by default. */
  readonly trace?: boolean | TraceOptions | undefined
}

/** One side of a link: a host's name, one IP address of a host, or several of those. */
export type Ends = string | ReadonlyArray<string>

/** Which directions of a link are meant. */
export interface LinkOptions {
  /** Only from the first side to the second. Off by default. */
  readonly oneWay?: boolean | undefined
}

/** The addresses of a connection. A `Connection` has them. */
export interface ConnectionEnds {
  readonly localAddress: Address.Address
  readonly remoteAddress: Address.Address
}

/** Which calls fail. */
export interface FailOptions {
  /** How many: 1 by default, and it may be `Infinity`. */
  readonly times?: number | undefined
  /** How many succeed first: 0 by default. */
  readonly skip?: number | undefined
  /** Only calls with this at either end: an IP address alone, or a whole address. */
  readonly address?: Address.Input | undefined
}

/** A socket that a program has not closed. */
export interface OpenSocket {
  readonly host: string
  readonly family: Address.Family
  readonly type: Driver.SocketType
  readonly state: "open" | "listening" | "connected"
  readonly localAddress: Address.Address
  readonly remoteAddress: Address.Address | undefined
}

/** How look-ups of a name are answered. */
export interface Answer {
  /** IP addresses of either family, best first. By default, those of the host of that name. */
  readonly addresses?: ReadonlyArray<string> | undefined
  readonly srv?: ReadonlyArray<Resolver.SrvRecord> | undefined
  /** How long the answer or the failure takes. With `Duration.infinity` it never comes. */
  readonly delay?: Duration.Input | undefined
  readonly failure?: "NameNotFound" | "ResolverFailure" | undefined
  /** Answer only this kind so, and leave the others as they are. */
  readonly only?: RecordType | undefined
}

/** The names of a network, which are the same for all of its hosts. Case and a final dot do not count. */
export interface Dns {
  /** Replaces the answer for a name. Look-ups that are under way keep the old one. */
  set(name: string, answer: Answer): Effect.Effect<void, InvalidArgument>
  /** Undoes `set`. */
  clear(name: string): Effect.Effect<void>
  /** Gives a service name its port. Common ones, such as `https`, have theirs already. */
  setPort(service: string, port: number): Effect.Effect<void, InvalidArgument>
  /** How many look-ups of a name have begun: of one kind, or of all. `localhost` and the names under it need none. */
  count(name: string, type?: RecordType): Effect.Effect<number>
}

/** What a host provides. */
export type Services = Network.Network | Resolver.Resolver | Tls.Tls

/** A simulated network. An unknown host or a bad value gives `InvalidArgument`, which names it, and changes nothing. */
export interface SimNetwork {
  readonly seed: number
  /**
   * The Layer that stands where `NodeNetwork.layer` would. The first call with a name makes the host, with the next
   * free addresses of 10.0.0.0/8 and fd00::/64. Each use of the Layer is one more program on that host.
   */
  host(name: string): Layer.Layer<Services>
  /** Makes a host, with IP addresses of your choice if you give any. A name or an address that is taken is refused. */
  addHost(
    name: string,
    options?: { readonly addresses?: ReadonlyArray<string> | undefined }
  ): Effect.Effect<void, InvalidArgument>
  /** A host's IP addresses. By default the first is IPv4 and the second IPv6. */
  addresses(name: string): Effect.Effect<ReadonlyArray<string>, InvalidArgument>
  /**
   * Forks a program on a host, with a scope of its own, until the caller's scope ends. `powerOff` stops it dead,
   * `crash` interrupts it, and `restart` runs it again from the start. It has run up to its first wait when this
   * returns. Once it has ended by itself it is not run again; a failure is logged, and the fiber has it.
   */
  start<A, E, R>(
    name: string,
    program: Effect.Effect<A, E, R>
  ): Effect.Effect<Fiber.Fiber<A, E>, never, Exclude<Exclude<R, Scope.Scope>, Services> | Scope.Scope>

  /** Changes the given conditions for the whole network, but not for loopback or where `setLink` has set them. */
  setConditions(conditions: Conditions): Effect.Effect<void, InvalidArgument>
  /** Changes the given conditions between two sides. A host and itself are the two sides of its loopback. */
  setLink(a: Ends, b: Ends, conditions: Conditions, options?: LinkOptions): Effect.Effect<void, InvalidArgument>
  /** Silently drops all that is sent between two sides from now on. TCP retransmits, and in the end times out. */
  partition(a: Ends, b: Ends, options?: LinkOptions): Effect.Effect<void, InvalidArgument>
  /** Ends a `partition` of the same sides. A stream goes on at its next retransmission. */
  heal(a: Ends, b: Ends, options?: LinkOptions): Effect.Effect<void, InvalidArgument>
  /** Keeps packets between two sides from arriving, those on their way too, and loses none. */
  hold(a: Ends, b: Ends, options?: LinkOptions): Effect.Effect<void, InvalidArgument>
  /** Ends a `hold` of the same sides. What was held arrives now, in order. */
  release(a: Ends, b: Ends, options?: LinkOptions): Effect.Effect<void, InvalidArgument>
  /**
   * Cuts a host's power until `restart`. Its peers are told nothing, and nothing more runs of what `start` began there:
   * no finalizer, no daemon and, with `globals`, no timer. Code that only uses `host` goes on, and its sockets fail.
   * Like `pause` and `skew`, it needs `VirtualClock.run`.
   */
  powerOff(name: string): Effect.Effect<void, InvalidArgument>
  /** As `powerOff`, but what `start` runs there is interrupted, so its finalizers run, on dead sockets. */
  crash(name: string): Effect.Effect<void, InvalidArgument>
  /** Brings a host back, after a crash if it is up. It answers its old connections with a reset. */
  restart(name: string): Effect.Effect<void, InvalidArgument>
  /**
   * Freezes all code on a host, as a stopped process or a long collection does. Its system still accepts and
   * acknowledges. Ending a started program unfreezes that program, and a crash or a power cut ends the pause.
   */
  pause(name: string): Effect.Effect<void, InvalidArgument>
  /** Ends a `pause`. The sleeps that have fallen due end now. */
  resume(name: string): Effect.Effect<void, InvalidArgument>
  /**
   * Sets how far a host's date is ahead of the true one: `"-5 seconds"` is behind, and 0 is right again. It moves
   * `Clock.currentTimeMillis` and, with `globals`, `Date`. Sleeps and time-outs keep their lengths.
   */
  skew(name: string, by: Duration.Input): Effect.Effect<void, InvalidArgument>
  /** Resets one TCP connection at both ends, at once, as a firewall would. */
  reset(connection: ConnectionEnds): Effect.Effect<void, InvalidArgument>
  /**
   * Makes a host's next calls of one kind fail with an errno such as `EMFILE`, and gives an effect that calls off those
   * that are left. An `accept` or a `receive` fails only when it has something to give.
   */
  fail(
    name: string,
    call: Call,
    errno: Driver.Errno,
    options?: FailOptions
  ): Effect.Effect<{ readonly cancel: Effect.Effect<void> }, InvalidArgument>

  readonly dns: Dns
  /** The sockets that programs still have open, oldest first. One that only lingers is closed. */
  readonly openSockets: Effect.Effect<ReadonlyArray<OpenSocket>>
  /** What has happened so far. It is empty unless `make` was given `trace`. */
  readonly trace: Effect.Effect<Trace>
}

const openSockets = (world: World): ReadonlyArray<OpenSocket> =>
  socketsOf(world).filter(({ life }) => life === "open").map((socket) => ({
    host: socket.host.name,
    family: socket.family,
    type: socket.type,
    state: socket.listening ? "listening" : typeof socket.remoteAddress() === "string" ? "open" : "connected",
    localAddress: socket.local,
    remoteAddress: socket.remote
  }))

const waits = (world: World): ReadonlyArray<Wait> =>
  socketsOf(world).flatMap((socket) =>
    [...socket.waits].map(({ fiber, operation }) => ({
      fiber: Fibers.nameOf(fiber),
      host: socket.host.name,
      operation,
      socket: socket.toString()
    }))
  )

const assemble = (world: World, seed: number, tls: TlsProvider.Provider): SimNetwork => {
  const dns = new Names(world)
  const loop = world.time instanceof Loop ? world.time : undefined
  const layer = (name: string): Layer.Layer<Services> => {
    const host = world.ensureHost(name)
    return Layer.effectContext(Effect.flatMap(Network.make(makeDriver(world, host)), (network) => {
      const services = Context.make(Network.Network, network).pipe(
        Context.add(Resolver.Resolver, dns.resolver(host)),
        Context.add(Tls.Tls, tls),
        Context.add(OnHost, host.processor)
      )
      return Effect.clockWith((clock) =>
        loop !== undefined && loopOf(clock) === loop
          ? alongWithClock(services, new HostClock(loop, host.processor))
          : Effect.succeed(services)
      )
    }))
  }
  const linkVerb = (verb: string, change: Partial<Rule>): SimNetwork["partition"] => (a, b, options) =>
    Effect.suspend(() => Effect.fromResult(faults.changeLinks(world, verb, [a, b], options, change)))
  const findHost = (name: string) => Effect.suspend(() => Effect.fromResult(world.findHost(name)))
  const hostVerb = (verb: string, name: string, act: (loop: Loop, host: Host) => void) =>
    Effect.flatMap(
      findHost(name),
      (host) => Effect.map(Effect.fromResult(faults.loopFor(world, verb)), (loop) => act(loop, host))
    )

  return {
    seed,
    host: layer,
    addHost: (name, { addresses } = {}) =>
      Effect.flatMap(
        Effect.fromResult(Result.all(addresses?.map(check.ip) ?? [])),
        (parsed) => Effect.asVoid(Effect.fromResult(world.addHost(name, addresses && parsed)))
      ),
    addresses: (name) => Effect.map(findHost(name), ({ addresses }) => addresses.map(({ host }) => host)),
    start: (name, program) =>
      Effect.suspend(() =>
        supervise(world.ensureHost(name), loop, Effect.provide(Effect.scoped(program), layer(name))).pipe(
          Effect.interruptible,
          Effect.forkScoped,
          Effect.tap(Fibers.park<void>((resume) => void world.time.at(world.time.now, () => resume(Effect.void))))
        )
      ),
    setConditions: (conditions) =>
      Effect.map(Effect.fromResult(toRule(conditions)), (rule) => {
        world.trace?.fault([], faults.inWords(rule))
        world.links.setEverywhere(rule)
      }),
    setLink: (a, b, conditions, options) =>
      Effect.flatMap(
        Effect.fromResult(toRule(conditions)),
        (rule) => linkVerb(faults.inWords(rule), rule)(a, b, options)
      ),
    partition: linkVerb("partition", { cut: true }),
    heal: linkVerb("heal", { cut: false }),
    hold: linkVerb("hold", { held: true }),
    release: linkVerb("release", { held: false }),
    powerOff: (name) => hostVerb("powerOff", name, (loop, host) => faults.powerOff(world, loop, host)),
    pause: (name) => hostVerb("pause", name, (loop, host) => faults.setPaused(world, loop, host, true)),
    resume: (name) => hostVerb("resume", name, (loop, host) => faults.setPaused(world, loop, host, false)),
    skew: (name, by) =>
      Effect.flatMap(
        Effect.fromResult(check.offset("skew", by)),
        (micros) => hostVerb("skew", name, (_, host) => faults.setSkew(world, host, micros))
      ),
    crash: (name) => Effect.map(findHost(name), (host) => faults.setPower(world, host, false)),
    restart: (name) =>
      Effect.map(findHost(name), (host) => [false, true].forEach((up) => faults.setPower(world, host, up))),
    reset: (connection) => Effect.suspend(() => Effect.fromResult(faults.reset(world, connection))),
    fail: (name, call, errno, options = {}) =>
      findHost(name).pipe(
        Effect.flatMap((host) => Effect.fromResult(faults.planFailure(host, call, errno, options))),
        Effect.map((cancel) => ({ cancel: Effect.sync(cancel) }))
      ),
    dns,
    openSockets: Effect.sync(() => openSockets(world)),
    trace: Effect.sync(() => world.trace?.snapshot() ?? { events: [], omitted: 0 })
  }
}

/**
 * Makes a network with no hosts yet, on the clock in use: make it inside `VirtualClock.run`, or under `TestClock`. A
 * bad option gives `InvalidArgument`.
 */
export const make = (options: Options = {}): Effect.Effect<SimNetwork, InvalidArgument> =>
  Effect.gen(function*() {
    const { ca = [], seed: chosen, trace = false, ...conditions } = options
    const seed = yield* Effect.fromResult(check.seed("seed", chosen ?? (yield* drawSeed)))
    const rule = yield* Effect.fromResult(toRule(conditions))
    const { maxBytes = 16 * 1024 * 1024, maxEvents = 100_000 } = typeof trace === "boolean" ? {} : trace
    yield* Effect.fromResult(Result.all([check.whole("maxEvents", maxEvents, 1), check.whole("maxBytes", maxBytes, 0)]))
    const time = yield* currentTimeline
    const world = new World(seed, time, trace === false ? undefined : new Recorder(time, maxEvents, maxBytes))
    world.links.setEverywhere(rule)
    if (time instanceof Loop) time.witnesses.push(() => waits(world))
    const roots = [ca].flat().map((pem) => typeof pem === "string" ? pem : new TextDecoder().decode(pem))
    const sim = assemble(world, seed, makeTls(roots))
    worlds.set(sim, world)
    return sim
  })
