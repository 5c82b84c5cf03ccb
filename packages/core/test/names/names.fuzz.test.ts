import { Effect, Equal, Redacted, Result } from "#effect"
import { successOf } from "#effect/results"
import { withVariables } from "#effect/test/config"
import { logsFrom } from "#effect/test/logs"
import { describe, expect, it } from "@effect/vitest"
import { Address, Endpoint, ProxyResolver } from "effect-sockets"
import * as fc from "fast-check"
import { isIP } from "node:net"
import { fuzz } from "../../../../test/support/fuzz.js"

/** A defect throws, and so fails the property. */
const run = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.runSync(Effect.result(Effect.provide(effect, logsFrom("None"))))

const value = <A, E>(effect: Effect.Effect<A, E>) => Result.getOrThrow(run(effect))

const textOf = (...pieces: Array<string>) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 16, size: "max" }).map((parts) => parts.join(""))

const pieces = [
  ...":/@[]%.*#?,\\ \r\n\0-0aü。\ud800\"",
  ...["::", "://", "%25", "%41", "%ff", "80", "http", "socks://", "unix:", "127.0.0.1", "::1", "xn--", "/24"]
]
const noise = fc.oneof(textOf(...pieces), fc.string({ unit: "binary" }))
const port = fc.integer({ min: 0, max: 65535 })
const bytesOf = (length: number) =>
  fc.array(fc.oneof(fc.constant(0), fc.constantFrom(0, 255), fc.nat(255)), { minLength: length, maxLength: length })
    .map((bytes) => Uint8Array.from(bytes))
const ipBytes = fc.oneof(bytesOf(4), bytesOf(16))
const inet = fc.tuple(ipBytes, port, fc.constantFrom(undefined, "eth0", "25")).map(([bytes, port, zone]) =>
  Address.unsafeInet(bytes, port, bytes.length === 16 ? zone : undefined)
)

const fromEnv = (name: string, text: string) => withVariables({ [name]: text })(ProxyResolver.fromEnv())

const everyParser = (text: string): Array<Effect.Effect<unknown, { readonly _tag: string }>> => [
  Effect.fromResult(Address.parse(text)),
  Endpoint.parse(text, 1),
  Endpoint.parseUri(text, 1),
  Endpoint.parseUri(`a://${text}`, 1),
  ProxyResolver.lookup(`a://${text}`),
  ProxyResolver.make({ ignoreHosts: [text] }),
  fromEnv("all_proxy", text),
  fromEnv("no_proxy", text)
]

const expectTypedOutcomes = (text: string) => {
  for (const parser of everyParser(text)) {
    expect(Result.match(run(parser), { onFailure: ({ _tag }) => _tag, onSuccess: () => "Read" }))
      .toMatch(/^(Read|InvalidArgument)$/)
  }
}

it("no text makes a parser throw", () => fc.assert(fc.property(noise, expectTypedOutcomes), fuzz))

// A parser that took quadratic time would need minutes for one of these.
it("every parser gets through 300,000 repeats of any piece", () => {
  for (const piece of ["a", "1", ".", ":", " ", "@", "[", "%41", "ü", "\u200b", "* "]) {
    expectTypedOutcomes(`${piece === " " || piece === "\u200b" ? "a" : ""}${piece.repeat(300_000)}!`)
  }
})

describe("addresses", () => {
  it("read back what they write", () => {
    const name = fc.string({ unit: "grapheme", minLength: 1, maxLength: 3 })
    const unix = fc.tuple(fc.constantFrom(Address.unix, Address.abstract), name).map(([make, name]) =>
      value(Effect.fromResult(make(name)))
    )
    fc.assert(
      fc.property(
        fc.oneof(inet, unix),
        (address) => Equal.equals(value(Effect.fromResult(Address.parse(address.toString()))), address)
      ),
      fuzz
    )
  })

  it("write IPv6 as URL does, but for mapped addresses", () =>
    fc.assert(
      fc.property(bytesOf(16), (bytes) => {
        const address = Address.unsafeInet(bytes, 1)
        fc.pre(Address.unmap(address) === address)
        const full = Buffer.from(bytes).toString("hex").replace(/.{4}(?!$)/g, "$&:")
        expect(address.toString()).toBe(new URL(`http://[${full}]:1`).host)
      }),
      fuzz
    ))

  it("are IP addresses exactly when Node says so", () => {
    const group = fc.constantFrom("", "0", "1", "1", "fFfF", "a", "00001", "1.2.3.4", "01.2.3.4", "g")
    const octet = fc.constantFrom("0", "1", "255", "256", "01", "00", "0x1", "")
    const text = fc.oneof(
      fc.array(group, { maxLength: 10, size: "max" }).map((groups) => groups.join(":")),
      fc.array(octet, { minLength: 3, maxLength: 5 }).map((octets) => octets.join("."))
    )
    fc.assert(fc.property(text, (text) => Result.isSuccess(Address.inet(text, 1)) === (isIP(text) !== 0)), fuzz)
  })
})

describe("endpoints", () => {
  it("read back what they write", () =>
    fc.assert(
      fc.property(fc.oneof(fc.domain(), inet.map(({ host }) => host)), port, (host, port) => {
        fc.pre(host.length <= 253)
        expect(value(Endpoint.parse(Endpoint.format({ host, port })))).toEqual({ host, port })
        const withScheme = { host, port, scheme: "a+b" }
        expect(value(Endpoint.parseUri(Endpoint.format(withScheme)))).toEqual(withScheme)
      }),
      fuzz
    ))

  it("have only hosts that are safe in a header, when they come from a URI", () =>
    fc.assert(
      fc.property(noise, (text) => {
        const escaped = Buffer.from(text).toString("hex").replace(/../g, "%$&")
        return [text, escaped].map((host) => run(Endpoint.parseUri(`a://${host}`, 1)))
          .every((result) => Result.isFailure(result) || /^[\w.~:%-]+$/.test(successOf(result).host))
      }),
      fuzz
    ))
})

describe("proxy settings", () => {
  const bypasses = (ignoreHosts: Array<string>, host: string, port: number) =>
    value(Effect.flatMap(
      ProxyResolver.make({ defaultProxy: "gate", ignoreHosts }),
      ({ lookup }) => lookup(Endpoint.format({ scheme: "none", host, port }))
    ))[0]?._tag === "Direct"

  it("match names as a scan of the list does", () => {
    const name = fc.array(fc.constantFrom("a", "b", "ab", "A"), { minLength: 1, maxLength: 3 }).map((l) => l.join("."))
    const entry = fc.tuple(fc.constantFrom("", ".", "*."), name, fc.constantFrom("", ":1", ":2"))
    fc.assert(
      fc.property(fc.array(entry), name, (entries, host) =>
        bypasses(entries.map((parts) => parts.join("")), host, 1)
        === entries.some(([, name, port]) =>
          port !== ":2" && `.${host}`.toLowerCase().endsWith(`.${name.toLowerCase()}`)
        )),
      fuzz
    )
  })

  it("match ranges as a comparison of bits does", () => {
    const bits = (bytes: Uint8Array) => [...bytes].map((byte) => byte.toString(2).padStart(8, "0")).join("")
    const text = (bytes: Uint8Array) => Address.unsafeInet(bytes, 0).host
    const range = ipBytes.chain((base) => fc.tuple(fc.constant(base), fc.nat(base.length * 8)))
    fc.assert(
      fc.property(fc.array(range, { minLength: 1, maxLength: 4 }), fc.nat(127), (ranges, flip) => {
        // One bit away from a range's base, so that it falls on either side of the boundary.
        const host = Uint8Array.from(
          ranges[0]?.[0] ?? [],
          (byte, at) => at === flip >> 3 ? byte ^ 128 >> flip % 8 : byte
        )
        return bypasses(ranges.map(([base, length]) => `${text(base)}/${length}`), text(host), 1)
          === ranges.some(([base, n]) => base.length === host.length && bits(host).startsWith(bits(base).slice(0, n)))
      }),
      fuzz
    )
  })

  it("keep a good entry working beside any other", () =>
    fc.assert(fc.property(noise, (other) => bypasses([other, "a.test", other], "a.test", 1)), fuzz))

  it("give back any credentials that were escaped", () => {
    const line = fc.string({ unit: "grapheme" })
    fc.assert(
      fc.property(line, line, (username, password) => {
        const defaultProxy = `http://${encodeURIComponent(username)}:${encodeURIComponent(password)}@gate`
        const [route] = value(Effect.flatMap(ProxyResolver.make({ defaultProxy }), ({ lookup }) => lookup("a://b")))
        expect(route?._tag === "Proxied" && [route.username, route.password && Redacted.value(route.password)])
          .toEqual([username, password])
      }),
      fuzz
    )
  })

  it("never show a password in an error, whatever surrounds it", () =>
    fc.assert(
      fc.property(noise, noise, noise, (before, after, host) => {
        const uri = `http://ann:${before}hunter2${after}@${host}`
        const results = [
          run(Effect.fromResult(Address.parse(uri))),
          run(Endpoint.parse(uri)),
          run(fromEnv("all_proxy", uri))
        ]
        expect(JSON.stringify(results)).not.toContain("hunter2")
      }),
      fuzz
    ))
})
