/** Chains of certificates drawn from a seed: mostly sound, with a few oddities each. Only the keys differ between runs. */
import { generateKeyPairSync, type KeyObject } from "node:crypto"
import { alone, issue, type Issued, type Profile, revocationList, trustedBlock } from "../../support/certificates.js"
import { attribute, bits, der, type Encoding, extension, integer, nameOf, oid, sequence } from "../../support/der.js"

const curve = (namedCurve: string) => generateKeyPairSync("ec", { namedCurve }).privateKey
const rsa = (modulusLength: number) => generateKeyPairSync("rsa", { modulusLength }).privateKey
/** For each place on a path, its usual key and another. */
const usualKeys = Array.from({ length: 8 }, () => curve("P-256"))
const otherKeys = [rsa(2048), curve("P-384"), generateKeyPairSync("ed25519").privateKey]
const weakKeys = [
  rsa(1024),
  rsa(2040),
  generateKeyPairSync("dsa", { modulusLength: 2048, divisorLength: 256 }).privateKey
]

const purposes = (...ids: ReadonlyArray<string>) => extension("551d25", sequence(...ids.map(oid)))
const oddExtensions = [
  ...[0x80, 0x20, 0x08, 0x04, 0x06, 0x86, 0x40].map((usage) => extension("551d0f", bits(usage), true)),
  ...[0x80, 0x40, 0xc0, 0x04, 0x02].map((type) => extension("6086480186f8420101", bits(type))),
  extension("6086480186f8420101", bits(0xc4), true),
  ...["2b06010505070301", "2b06010505070302", "551d2500", "6086480186f8420401"].map((id) => purposes(id)),
  purposes("2b06010505070301", "2b06010505070302"),
  extension("551d20", sequence(sequence(oid("2a0304"))), true),
  extension("551d24", sequence(der(0x80, Uint8Array.of(0))), true),
  extension("551d36", integer(0), true),
  extension("551d1f", sequence(sequence(der(0xa0, der(0xa0, der(0x86, Buffer.from("http://a.test/1")))))), true),
  extension("2a0304", sequence()),
  extension("2a0305", sequence(), true),
  Buffer.concat([extension("2a0306", sequence()), extension("2a0306", sequence())]),
  extension("551d12", sequence(der(0x82, Buffer.from("a.test"))), true)
]
const scope = (part: Buffer) => extension("551d1c", sequence(part), true)
const oddListExtensions = [
  ...[0x81, 0x82, 0x84].map((tag) => scope(der(tag, Uint8Array.of(0xff)))),
  scope(der(0xa0, der(0xa0, der(0x86, Buffer.from("http://a.test/1"))))),
  extension("551d1b", integer(0), true),
  extension("2a0304", sequence()),
  extension("2a0305", sequence(), true)
]
const encodings: ReadonlyArray<Encoding> = ["utf8", "teletex", "bmp", "universal"]

export interface Chain {
  readonly side: "client" | "server"
  readonly leaf: Issued
  /** What the peer shows after the leaf. */
  readonly sent: ReadonlyArray<string>
  readonly root: Issued
  readonly ca: string
  readonly crl: ReadonlyArray<string>
  /** What was drawn, for a failure's message and to know where we differ on purpose. */
  readonly oddities: ReadonlySet<string>
}

/** With `mended`, the same chain with every certificate moved out of the past, or out of the future. */
export const drawChain = (seed: number, mended?: "Expired" | "NotActivated"): Chain => {
  let state = Math.imul(seed, 0x9e3779b1)
  const next = () => {
    state = Math.imul(state ^ state >>> 15, 0x2c1b3c6d) + 0x297a2d39 | 0
    return ((state ^ state >>> 13) >>> 0) / 2 ** 32
  }
  const pick = <A>(all: ReadonlyArray<A>) => all[Math.floor(next() * all.length)] as A
  const oddities = new Set<string>()
  const odd = (name: string, chance: number) => next() < chance && Boolean(oddities.add(name))
  const dates = (fault: "Expired" | "NotActivated" | undefined): readonly [number, number] =>
    fault === undefined || fault === mended ? [-9, 30] : fault === "Expired" ? [-30, -2] : [2, 30]

  const depth = pick([1, 2, 2, 3, 3, 4])
  const withKeyIds = next() < 0.5
  const keyId = (place: number) => Uint8Array.of(place + 1)
  const path: Array<Issued> = []
  const spares: Array<string> = []
  for (let place = 0; place < depth; place++) {
    const isLeaf = place === depth - 1
    const issuer = path.at(-1)
    const name = isLeaf ? pick(["localhost", "Müller", "a, O=b"]) : `Authority ${place} é`
    const organization = der(0x31, attribute(pick(["55040a", "55040b", "2a0307"]), "Möller", pick(encodings)))
    const subject = isLeaf
      ? sequence(organization, der(0x31, attribute("550403", name, pick(encodings))))
      : nameOf(name, pick(encodings))
    const otherKey: KeyObject | false = odd("key", 0.15) && pick(otherKeys)
    const profile: Profile = {
      issuer,
      subject,
      issuerName: place > 0 && odd("respelled", 0.2)
        ? nameOf(` AUTHORITY  ${place - 1} é`, pick(encodings))
        : undefined,
      privateKey: odd("weak", 0.03)
        ? pick(isLeaf ? weakKeys.slice(0, 2) : weakKeys)
        : otherKey || usualKeys[place] as KeyObject,
      names: isLeaf && !(name === "localhost" && odd("common name", 0.5)) ? ["localhost"] : [],
      authority: isLeaf === odd("authority", 0.04),
      noBasicConstraints: odd("no constraints", 0.06),
      legacy: !isLeaf && odd("version 1", 0.04),
      digest: issuer?.privateKey.asymmetricKeyType !== "dsa" && odd("sha1", 0.03) && place > 0 ? "sha1" : "sha256",
      days: dates(odd("dates", 0.14) ? pick(["Expired", "Expired", "NotActivated"] as const) : undefined),
      ...!isLeaf && odd("path length", 0.15) && { pathLength: pick([0, 1]) },
      ...!isLeaf && odd("name constraints", 0.04) && { permitted: pick(["localhost", "other.test"]) },
      extensions: [
        extension("2a0308", sequence()),
        ...withKeyIds ? [extension("551d0e", der(4, keyId(place)))] : [],
        ...withKeyIds && place > 0
          ? [extension("551d23", sequence(der(0x80, keyId(odd("broken link", 0.03) ? 9 : place - 1))))]
          : [],
        ...odd("extension", 0.3) ? [pick(oddExtensions)] : []
      ]
    }
    path.push(issue(name, profile))
    if (place > 0 && !isLeaf && odd("twin", 0.25)) {
      const rekeyed = odd("broken link", 0.2) && { privateKey: usualKeys[place + 4] as KeyObject }
      spares.push(alone(issue(name, { ...profile, days: dates(pick(["Expired", undefined] as const)), ...rekeyed })))
    }
  }

  const [root, leaf] = [path[0], path.at(-1)] as [Issued, Issued]
  const middle = path.slice(1, -1)
  const shown = [
    ...middle.filter(() => !odd("broken link", 0.03)).map(alone),
    ...spares,
    ...next() < 0.3 ? [root.cert] : []
  ]
  const uses = () =>
    pick([{}, { trust: "server" }, { trust: "client" }, { trust: "any" }, { reject: "server" }] as const)
  const ca = middle[0] !== undefined && odd("intermediate as ca", 0.1)
    ? pick([alone(middle[0]), alone(middle[0]) + root.cert, trustedBlock(middle[0], uses())])
    : odd("trusted block", 0.15)
    ? trustedBlock(root, uses())
    : root.cert
  const crl = odd("lists", 0.25)
    ? path.slice(0, Math.max(1, depth - 1)).filter(() => !odd("no list", 0.05)).map((issuer) =>
      revocationList(issuer, path.filter(() => odd("revoked", 0.08)), {
        days: odd("old list", 0.05) ? [-9, -2] : [-1, 7],
        extensions: odd("list extension", 0.2) ? [pick(oddListExtensions)] : []
      })
    )
    : []
  const sent = shown.map((cert) => [next(), cert] as const).sort(([a], [b]) => a - b).map(([, cert]) => cert)
  return { side: pick(["server", "server", "client"] as const), leaf, sent, root, ca, crl, oddities }
}
