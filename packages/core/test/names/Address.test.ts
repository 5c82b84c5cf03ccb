import { Effect, Equal, HashSet, Result, Schema } from "#effect"
import { settingOf, withVariables } from "#effect/test/config"
import { describe, expect, it } from "@effect/vitest"
import { Address } from "effect-sockets"

const parsed = (text: string) => Result.getOrThrow(Address.parse(text))
const refusal = (result: Result.Result<unknown, Error>) => Result.getOrThrow(Result.flip(result)).message

describe("internet addresses", () => {
  it.each([
    ["127.0.0.1:80", "127.0.0.1:80"],
    ["0.0.0.0:0", "0.0.0.0:0"],
    ["127.0.0.1:065535", "127.0.0.1:65535"],
    ["localhost:8080", "127.0.0.1:8080"],
    ["LocalHost:8080", "127.0.0.1:8080"],
    [":8080", "[::]:8080"],
    ["[0:0:0:0:0:0:0:1]:80", "[::1]:80"],
    ["[2001:0DB8:0:0:1:0:0:1]:80", "[2001:db8::1:0:0:1]:80"],
    ["[2001:db8:0:1:1:1:1:1]:80", "[2001:db8:0:1:1:1:1:1]:80"],
    ["[::ffff:c000:201]:80", "[::ffff:192.0.2.1]:80"],
    ["[::192.0.2.1]:80", "[::c000:201]:80"],
    ["[fe80::1%eth0.7]:80", "[fe80::1%eth0.7]:80"]
  ])("reads %s as %s", (text, canonical) => expect(parsed(text).toString()).toBe(canonical))

  it.each([
    "",
    "8080",
    "127.0.0.1",
    "127.0.0.1:",
    "127.0.0.1:http",
    "127.0.0.1:65536",
    "127.0.0.1:-1",
    "127.0.0.1:80\n",
    " 127.0.0.1:80",
    "127.1:80",
    "010.0.0.1:80",
    "0x7f.0.0.1:80",
    "256.0.0.1:80",
    "127.0.0.1%lo:80",
    "[127.0.0.1]:80",
    "[]:80",
    "::1:80",
    "[::1%]:80",
    "[1:2:3:4:5:6:7::8]:80",
    "[::00001]:80",
    "example.com:80"
  ])("refuses %j, and names it", (text) => expect(refusal(Address.parse(text))).toContain(JSON.stringify(text)))

  it("keeps the password of a misplaced connection string out of the error", () => {
    expect(refusal(Address.parse("postgres://ann:hunter2@db:5432/app"))).toContain("postgres://…@db:5432")
  })

  it("gives the host with its zone, the zone and the bytes", () => {
    const address = Result.getOrThrow(Address.inet("FE80::1%eth0", 80))
    expect(address).toMatchObject({ family: "ipv6", host: "fe80::1%eth0", port: 80, zone: "eth0" })
    expect([...address.bytes]).toEqual([0xfe, 0x80, ...new Array<number>(13).fill(0), 1])
  })

  it.each([-1, 65536, 1.5, NaN])("refuses the port %d", (port) => {
    expect(refusal(Address.inet("::1", port))).toContain(`not ${port}`)
  })

  it("unmaps a mapped address, and no other", () => {
    expect(Address.unmap(parsed("[::ffff:192.0.2.1]:80")).toString()).toBe("192.0.2.1:80")
    for (const other of ["[1::ffff:192.0.2.1]:80", "[::192.0.2.1]:80", "192.0.2.1:80", "unix:/a"].map(parsed)) {
      expect(Address.unmap(other)).toBe(other)
    }
  })
})

describe("Unix addresses", () => {
  it.each([
    ["unix:/run/a.sock", "path", "/run/a.sock"],
    ["unix:a b.sock", "path", "a b.sock"],
    ["unix:@name", "abstract", "name"],
    ["unix:@", "abstract", ""],
    ["unix:", "unnamed", ""]
  ])("reads %s and writes it back", (text, kind, path) => {
    expect(parsed(text)).toMatchObject({ family: "unix", kind, path })
    expect(parsed(text).toString()).toBe(text)
  })

  it("takes 107 bytes and refuses 108, however few the characters", () => {
    for (const make of [Address.unix, Address.abstract]) {
      expect(Result.getOrThrow(make(`a${"é".repeat(53)}`)).bytes).toHaveLength(107)
      expect(refusal(make("é".repeat(54)))).toContain("has 108 bytes")
    }
  })

  it("refuses an empty path and one with NUL", () => {
    expect(refusal(Address.unix(""))).toContain("is not a path")
    expect(refusal(Address.parse("unix:/a\0b"))).toContain("is not a path")
  })

  it("never writes a file whose name starts with @ as an abstract name", () => {
    for (const file of [Result.getOrThrow(Address.unix("@a")), Address.unsafeUnix("path", Uint8Array.of(64, 97))]) {
      expect(parsed(file.toString())).toMatchObject({ kind: "path", path: "./@a" })
    }
  })

  it("tells apart names that are not UTF-8", () => {
    const [one, other] = [0xfe, 0xff].map((byte) => Address.unsafeUnix("abstract", Uint8Array.of(byte)))
    expect(Equal.equals(one, other)).toBe(false)
  })
})

describe("addresses as values", () => {
  it("are equal when they mean the same", () => {
    const texts = ["[::1]:80", "[0::0:1]:80", "[::1]:81", "[::1%lo]:80", "unix:a", "unix:@a", "unix:a"]
    expect(HashSet.size(HashSet.fromIterable(texts.map(parsed)))).toBe(5)
  })

  it("are text in JSON, and pass through parse", () => {
    const address = parsed("[::1]:80")
    expect(JSON.stringify({ address })).toBe(`{"address":"[::1]:80"}`)
    expect(Result.getOrThrow(Address.parse(address))).toBe(address)
  })

  it.each([undefined, null, 8080, {}])("refuse %j from untyped code, without throwing", (value) => {
    const text = value as string
    for (const result of [Address.parse(text), Address.inet(text, 80), Address.unix(text), Address.abstract(text)]) {
      expect(refusal(result)).toContain("invalid argument")
    }
  })

  it("decode and encode through Schema", () => {
    const address = Schema.decodeSync(Address.schema)("[0::1]:80")
    expect(Schema.encodeSync(Address.schema)(address)).toBe("[::1]:80")
    expect(() => Schema.decodeSync(Address.schema)("nowhere")).toThrow(`"nowhere" is not like`)
  })
})

describe("Address.config", () => {
  const load = (text: string) => withVariables({ BIND: text })(Address.config("BIND"))

  it.effect.each([" :80 ", ":80\r", `":80"\r`, "' :80 '", "“:80”", "\ufeff:80", "\u00a0:80", "\u200b:80\u200e"])(
    "reads %j",
    (text) => Effect.map(load(text), (address) => expect(address.toString()).toBe("[::]:80"))
  )

  it.effect("refuses a path whose letters were lost to another encoding", () =>
    Effect.map(Effect.flip(load("unix:/run/b\ufffdro")), (error) => expect(error.message).toContain("is not UTF-8")))

  it.effect("names the setting and the value that is wrong", () =>
    Effect.map(Effect.flip(load("80")), (error) => {
      expect(settingOf(error)).toBe("BIND")
      expect(error.message).toContain(`"80"`)
    }))
})
