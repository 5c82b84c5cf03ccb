import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Resolver } from "effect-sockets"
import { NodeResolver } from "effect-sockets/node"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { freePort, start, temporaryDirectory } from "../support/processes.js"
import { dnsmasq } from "./support/dnsmasq.js"
import { peer } from "./support/peers.js"

const records = [
  "--host-record=both.test,127.0.0.2,::1",
  "--host-record=four.test,127.0.0.3",
  "--cname=alias.test,four.test",
  "--srv-host=_db._tcp.corp.test,both.test,5432,10,60",
  "--srv-host=_db._tcp.corp.test,four.test,5433,20,0",
  "--srv-host=_one._tcp.corp.test,four.test,1,2,3",
  "--srv-host=_none._tcp.corp.test"
]

const resolverAt = (...servers: Array<string>) => Effect.provide(Resolver.Resolver, NodeResolver.layerDns({ servers }))

it.scopedLive("reads A, AAAA and SRV records from dnsmasq", () =>
  Effect.gen(function*() {
    const { lookup, lookupSrv } = yield* resolverAt(yield* dnsmasq(records))
    expect(yield* lookup("both.test", "ipv4")).toEqual(["127.0.0.2"])
    expect(yield* lookup("BOTH.test.", "ipv6")).toEqual(["::1"])
    expect(yield* lookup("alias.test", "ipv4")).toEqual(["127.0.0.3"])
    expect((yield* lookupSrv("_db._tcp.corp.test")).toSorted((a, b) => a.priority - b.priority)).toEqual([
      { target: "both.test", port: 5432, priority: 10, weight: 60 },
      { target: "four.test", port: 5433, priority: 20, weight: 0 }
    ])
    expect((yield* lookupSrv("_none._tcp.corp.test")).map(({ target }) => target)).toEqual([""])
  }))

it.scopedLive("tells what dnsmasq does not have from what it refuses", () =>
  Effect.gen(function*() {
    const { lookup, lookupSrv } = yield* resolverAt(yield* dnsmasq(records))
    expect((yield* Effect.flip(lookup("four.test", "ipv6")))._tag).toBe("NameNotFound")
    expect((yield* Effect.flip(lookup("missing.test", "ipv4")))._tag).toBe("NameNotFound")
    expect((yield* Effect.flip(lookupSrv("_missing._tcp.corp.test")))._tag).toBe("NameNotFound")
    expect((yield* Effect.flip(lookup("elsewhere.example", "ipv4")))._tag).toBe("ResolverFailure")
  }))

it.scopedLive("goes on to the next server when one is down, and assumes port 53", () =>
  Effect.gen(function*() {
    yield* dnsmasq(records, 53)
    const { lookup } = yield* resolverAt(`127.0.0.1:${yield* freePort}`, "127.0.0.1")
    expect(yield* lookup("four.test", "ipv4")).toEqual(["127.0.0.3"])
  }))

it.scopedLive("follows the system's hosts file, servers and search domain on a machine with only loopback", () =>
  Effect.gen(function*() {
    yield* dnsmasq(records, 53)
    const directory = yield* temporaryDirectory
    writeFileSync(join(directory, "hosts"), "127.0.0.9 both.test\n")
    writeFileSync(join(directory, "resolv.conf"), "nameserver 127.0.0.1\nsearch test\n")
    // The files replace the system's for this child alone, in a mount namespace of its own.
    const script = `for f in hosts resolv.conf; do mount --bind "$0/$f" "/etc/$f" || exit; done; exec "$@"`
    const child = yield* start(peer("unshare", "util-linux"), [
      ...["--mount", "--propagation", "private", "sh", "-c", script, directory],
      ...[process.execPath, "--import", "tsx", "test/interop/support/system-lookup.ts"],
      ...["both.test", "four", "missing.test", "_one._tcp.corp.test"]
    ])
    expect(yield* child.exit, child.output()).toBe(0)
    expect(JSON.parse(child.output())).toEqual([
      ["127.0.0.9"],
      ["127.0.0.3"],
      "NameNotFound",
      [{ target: "four.test", port: 1, priority: 2, weight: 3 }]
    ])
  }))
