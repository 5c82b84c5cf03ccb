/** Keys, digests and signatures, by their object identifiers; and the minimum of strength. */
import { bodyOf, type Element, members, oid, sequence, Tag, unsigned } from "./der.js"

/** Digests, by their names in `node:crypto`. */
export const digests: ReadonlyMap<string, string> = new Map([
  ["2b0e03021a", "sha1"],
  ...[
    "sha256",
    "sha384",
    "sha512",
    "sha224",
    "sha512-224",
    "sha512-256",
    "sha3-224",
    "sha3-256",
    "sha3-384",
    "sha3-512"
  ]
    .map((name, i) => [`60864801650304020${(i + 1).toString(16)}`, name] as const)
])

export interface Key {
  /** `rsa`, `ecdsa`, `dsa`, or else the identifier, which such a key shares with its signatures. */
  readonly kind: string
  /** Under 2048 bits of RSA or 224 of a curve, or DSA. */
  readonly isWeak: boolean
  /** Its curve is spelled out, not named. */
  readonly hasOwnCurve: boolean
}

export const readKey = (info: Element | undefined): Key => {
  const [algorithm, bits] = members(info)
  const [id, parameters] = members(algorithm)
  const kind = oid(id)
  const key = bodyOf(bits, Tag.bits).subarray(1)
  if (kind === "2a8648ce3d0201") {
    const size = (key.length - 1) / (key[0] === 2 || key[0] === 3 ? 1 : 2)
    return { kind: "ecdsa", isWeak: size < 224 / 8, hasOwnCurve: parameters?.tag !== Tag.oid }
  }
  if (kind === "2a8648ce380401") return { kind: "dsa", isWeak: true, hasOwnCurve: false }
  if (!/^2a864886f70d01010[1a]$/.test(kind)) return { kind, isWeak: false, hasOwnCurve: false }
  const modulus = bodyOf(sequence(key)[0], Tag.integer)
  const first = modulus.findIndex((byte) => byte !== 0)
  const size = first < 0 ? 0 : (modulus.length - first) * 8 - (Math.clz32(modulus[first] ?? 0) - 24)
  return { kind: "rsa", isWeak: size < 2048, hasOwnCurve: false }
}

export interface Signature {
  /** The kind of key that makes it. */
  readonly kind: string
  /** Absent if the algorithm has none of its own, or is not known. */
  readonly digest: string | undefined
  /** For RSA-PSS alone. */
  readonly saltLength?: number
  /** It is over a digest that is not known to resist collisions. */
  readonly isWeak: boolean
}

const family = (
  kind: string,
  prefix: string,
  first: number,
  names: string
): Array<[string, readonly [string, string]]> =>
  names.split(" ").map((digest, i) => [prefix + (first + i).toString(16).padStart(2, "0"), [kind, digest]])

const sha3 = "sha3-224 sha3-256 sha3-384 sha3-512"
const nist = "6086480165030403"
const signatures = new Map([
  ...family("rsa", "2a864886f70d0101", 2, "md2 md4 md5 sha1"),
  ...family("rsa", "2a864886f70d0101", 11, "sha256 sha384 sha512 sha224 sha512-224 sha512-256"),
  ...family("rsa", "2b0e0302", 3, "md5"),
  ...family("rsa", "2b0e0302", 29, "sha1"),
  ...family("rsa", "2b24030301", 2, "ripemd160"),
  ...family("rsa", nist, 13, sha3),
  ...family("ecdsa", "2a8648ce3d04", 1, "sha1"),
  ...family("ecdsa", "2a8648ce3d0403", 1, "sha224 sha256 sha384 sha512"),
  ...family("ecdsa", nist, 9, sha3),
  ...family("dsa", "2a8648ce3804", 3, "sha1"),
  ...family("dsa", nist, 1, `sha224 sha256 sha384 sha512 ${sha3}`)
])

const isStrong = (digest: string | undefined): boolean => digest !== undefined && /^sha[2-5]/.test(digest)

export const readSignature = (algorithm: Element | undefined): Signature => {
  const [identifier, parameters] = members(algorithm)
  const id = oid(identifier)
  if (id === "2a864886f70d01010a") {
    // RFC 4055 section 3.1, which has the defaults.
    const [hash, salt] = [0xa0, 0xa2].map((wanted) => members(parameters).find(({ tag }) => tag === wanted))
    const digest = hash === undefined ? "sha1" : digests.get(oid(sequence(hash.body)[0]))
    const saltLength = salt === undefined ? 20 : unsigned(salt.body.subarray(2))
    return { kind: "rsa", digest, saltLength, isWeak: !isStrong(digest) }
  }
  const known = signatures.get(id)
  return known === undefined
    // Ed25519, Ed448, and the rest of NIST's arc, which has ML-DSA.
    ? { kind: id, digest: undefined, isWeak: !/^2b657[01]$/.test(id) && !id.startsWith(nist) }
    : { kind: known[0], digest: known[1], isWeak: !isStrong(known[1]) }
}
