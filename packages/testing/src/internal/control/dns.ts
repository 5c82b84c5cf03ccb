/** Names: hosts resolve by themselves, and a test can set other answers. Look-ups do not cross links. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { type Address, Resolver, SocketError } from "effect-sockets"
import type * as Api from "../../SimNetwork.js"
import * as check from "../arguments.js"
import { canonical, loopback } from "../net/addresses.js"
import type { Host } from "../net/host.js"
import type { World } from "../net/world.js"
import { type Micros, millisecond } from "../time/timers.js"

interface Entry {
  readonly addresses: ReadonlyArray<Address.Inet> | undefined
  readonly srv: ReadonlyArray<Resolver.SrvRecord>
  readonly delay: Micros
  readonly failure: Api.Answer["failure"]
}

const types: ReadonlyArray<Api.RecordType> = ["A", "AAAA", "SRV"]

const checkSrv = (record: Resolver.SrvRecord): check.Checked<Resolver.SrvRecord> =>
  Result.all({
    target: check.expect(typeof record.target === "string", "an SRV record's target", "text", record.target),
    port: check.whole("an SRV record's port", record.port, 0, 65535),
    priority: check.whole("an SRV record's priority", record.priority, 0, 65535),
    weight: check.whole("an SRV record's weight", record.weight, 0, 65535)
  })

const toEntry = ({ addresses, delay = 0, failure, srv = [] }: Api.Answer): check.Checked<Entry> =>
  Result.all({
    addresses: addresses === undefined ? Result.succeed(undefined) : Result.all(addresses.map(check.ip)),
    srv: Result.all(srv.map(checkSrv)),
    delay: check.duration("delay", delay),
    failure: failure === undefined
      ? Result.succeed(undefined)
      : check.oneOf("failure", failure, ["NameNotFound", "ResolverFailure"] as const)
  })

const isLocalhost = (name: string): boolean => /(^|\.)localhost$/.test(name)

const keyOf = (type: Api.RecordType, name: string): string => `${type} ${canonical(name)}`

export class Dns implements Api.Dns {
  private readonly entries = new Map<string, Entry>()
  private readonly counts = new Map<string, number>()
  private readonly ports = new Map<string, number>()

  constructor(private readonly world: World) {}

  readonly set = (name: string, answer: Api.Answer): Effect.Effect<void, SocketError.InvalidArgument> => {
    const chosen = answer.only === undefined ? types : [answer.only]
    return Effect.map(
      Effect.fromResult(Result.all([toEntry(answer), check.oneOf("only", answer.only ?? "A", types)])),
      ([entry]) => chosen.forEach((type) => this.entries.set(keyOf(type, name), entry))
    )
  }

  readonly clear = (name: string): Effect.Effect<void> => {
    return Effect.sync(() => types.forEach((type) => this.entries.delete(keyOf(type, name))))
  }

  readonly setPort = (service: string, port: number): Effect.Effect<void, SocketError.InvalidArgument> => {
    return Effect.map(Effect.fromResult(check.whole("port", port, 1, 65535)), () => void this.ports.set(service, port))
  }

  readonly count = (name: string, type?: Api.RecordType): Effect.Effect<number> => {
    return Effect.sync(() =>
      (type === undefined ? types : [type]).reduce((sum, type) => sum + (this.counts.get(keyOf(type, name)) ?? 0), 0)
    )
  }

  /** The resolver of one host. */
  resolver(host: Host): Resolver.Service {
    return {
      lookup: (name, family) =>
        this.#answer(
          host,
          name,
          family === "ipv4" ? "A" : "AAAA",
          (entry) =>
            (entry?.addresses ?? this.#ownAddresses(canonical(name)))
              .filter((address) => address.family === family).map((address) => address.host)
        ),
      lookupSrv: (name) => this.#answer(host, name, "SRV", (entry) => entry?.srv ?? []),
      lookupPort: (service, protocol) =>
        Effect.sync(() =>
          Option.orElse(Option.fromNullishOr(this.ports.get(service)), () => Resolver.wellKnownPort(service, protocol))
        )
    }
  }

  #ownAddresses(name: string): ReadonlyArray<Address.Inet> {
    return isLocalhost(name) ? Object.values(loopback) : this.world.hosts.get(name)?.addresses ?? []
  }

  #answer<A extends string | Resolver.SrvRecord>(
    host: Host,
    name: string,
    type: Api.RecordType,
    recordsOf: (entry: Entry | undefined) => ReadonlyArray<A>
  ): Effect.Effect<ReadonlyArray<A>, SocketError.ResolveError> {
    return Effect.suspend(() => {
      const key = keyOf(type, name)
      const entry = this.entries.get(key)
      // A real resolver sends no query for these.
      if (entry !== undefined || !isLocalhost(canonical(name))) this.counts.set(key, (this.counts.get(key) ?? 0) + 1)
      const reply = Effect.suspend((): Effect.Effect<ReadonlyArray<A>, SocketError.ResolveError> => {
        const records = recordsOf(entry)
        const failure = entry?.failure ?? (records.length === 0 ? "NameNotFound" : undefined)
        this.world.trace?.lookup(host, name, type, failure ?? records)
        if (failure === undefined) return Effect.succeed(records)
        return Effect.fail(new SocketError[failure]({ operation: "resolve", target: name }))
      })
      return entry === undefined || entry.delay === 0
        ? reply
        : Effect.delay(reply, Duration.millis(entry.delay / millisecond))
    })
  }
}
