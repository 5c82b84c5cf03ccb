/** Generated settings and URIs, put to GIO and to this library. They avoid the departures that docs/proxies.md lists. */
import { Effect } from "#effect"
import { logsFrom } from "#effect/test/logs"
import { expect, it } from "@effect/vitest"
import { Endpoint, ProxyResolver } from "effect-sockets"
import { NodeResolver } from "effect-sockets/node"
import * as fc from "fast-check"
import { execFileSync } from "node:child_process"
import { fuzz } from "../support/fuzz.js"
import { peer } from "./support/peers.js"

const program = `
import json, sys
from gi.repository import Gio, GLib

def lookup(entries, uri):
    return Gio.SimpleProxyResolver.new("http://gate:1", entries).lookup(uri, None)

def endpoint(call, text):
    address = getattr(Gio.NetworkAddress, call)(text, 7)
    return [address.get_hostname(), address.get_port(), address.get_scheme()]

def answer(name, *args):
    try:
        return globals()[name](*args)
    except GLib.Error:
        return "refused"

json.dump([answer(*question) for question in json.load(sys.stdin)], sys.stdout)
`

const askGio = (questions: ReadonlyArray<unknown>) =>
  JSON.parse(execFileSync(peer("/usr/bin/python3", "python3-gi"), ["-c", program], {
    input: JSON.stringify(questions),
    encoding: "utf8",
    stdio: "pipe",
    maxBuffer: 2 ** 28
  })) as Array<unknown>

const joined = (...parts: Array<fc.Arbitrary<string>>) => fc.tuple(...parts).map((texts) => texts.join(""))
const one = (...texts: Array<string>) => fc.constantFrom(...texts)
const sample = <A>(arbitrary: fc.Arbitrary<A>) => fc.sample(arbitrary, { ...fuzz, numRuns: fuzz.numRuns * 10 })

const name = joined(
  one("", "", "a.", "b.a.", "x", "_s.", "a-"),
  one("corp.test", "CORP.Test", "test", "xn--tr-xka.test")
)
const v4 = one("10.0.0.1", "10.0.0.129", "10.1.0.1", "192.0.2.1")
const v6 = one("::1", "2001:db8::1", "2001:db8:8000::1", "fe80::1", "::ffff:a00:1")
const bracketed = joined(one("["), v6, one("]"))
const range = one("10.0.0.0/8", "10.0.0.128/25", "10.0.0.1/32", "0.0.0.0/0", "::/0", "2001:db8::/33", "fe80::/10")
const entry = fc.oneof(
  joined(one("", ".", "*."), name, one("", ":80", ":443", " ")),
  joined(v4, one("", ":80")),
  joined(bracketed, one(":80")),
  v6,
  range,
  one("10.*", "*corp.test", "corp.test/8", "10.0.0.0/255.0.0.0", "<local>", "corp.test:x", "http://corp.test")
)
const uri = joined(
  one("http", "HTTPS", "none", "a+b.c", "1a", ""),
  one("://"),
  one("", "", "ann@", "ann:p%40@", "corp.test:80@", "@", "a%z@"),
  fc.oneof(name, name, v4, bracketed, one("tür.test", "TÜR.test", "t%C3%BCr.test", "%63orp.test", "[0::1", "[a.test]")),
  one("", "", ":", ":80", ":080", ":443", ":65535", ":65536", ":x", ":-1"),
  one("", "/", "/a@b", "?@corp.test", "#corp.test", "/%41", "/%4", "?%zz")
)

const orRefused = <A, E>(effect: Effect.Effect<A, E>) => Effect.orElseSucceed(effect, () => "refused")

it.effect("chooses the routes that GIO chooses", () =>
  Effect.gen(function*() {
    const cases = sample(fc.tuple(fc.array(entry, { maxLength: 4 }), uri))
    const answers = askGio(cases.map((pair) => ["lookup", ...pair]))
    expect(new Set(answers.map(String))).toEqual(new Set(["direct://", "http://gate:1", "refused"]))
    for (const [index, [ignoreHosts, uri]] of cases.entries()) {
      const { lookup } = yield* ProxyResolver.make({ defaultProxy: "http://gate:1", ignoreHosts })
      const ours = yield* orRefused(Effect.map(lookup(uri), (routes) => routes.map(ProxyResolver.format)))
      expect(ours, `${uri} with ${ignoreHosts.join()}`).toEqual(answers[index])
    }
  }).pipe(Effect.provide(logsFrom("Error"))))

it.effect("reads the endpoints that GIO reads", () =>
  Effect.gen(function*() {
    const port = one("", ":0", ":80", ":65536", ":", ":8x", ":+1", ":www", ":ntp", ":kerberos", ":gopher", ":nothing")
    const text = fc.oneof(joined(fc.oneof(name, v4, bracketed, one("tür.test", "[a.test]")), port), v6)
    const cases = sample(fc.oneof(fc.tuple(one("parse"), text), fc.tuple(one("parse_uri"), uri)))
    const answers = askGio(cases.map((pair) => ["endpoint", ...pair]))
    for (const [index, [call, text]] of cases.entries()) {
      const endpoint = call === "parse" ? Endpoint.parse(text, 7) : Endpoint.parseUri(text, 7)
      const ours = yield* orRefused(Effect.map(endpoint, ({ host, port, scheme }) => [host, port, scheme ?? null]))
      expect(ours, text).toEqual(answers[index])
    }
  }).pipe(Effect.provide(NodeResolver.layer)))
