/**
 * An identity from a PKCS #12 file (RFC 7292), with the encryption of RFC 8018.
 *
 * Node can read one too, but then trusts every certificate in it, and tells nobody which names it is for.
 */
import * as Result from "#effect/Result"
import type { Crypto } from "../../TlsProvider.js"
import { concat, noBytes, toBytes } from "../input/bytes.js"
import { digests } from "./algorithms.js"
import {
  bodyOf,
  decoding,
  type Element,
  elements,
  malformed,
  members,
  octets,
  oid,
  sameBytes,
  sequence,
  Tag,
  unsigned
} from "./der.js"

const largestFile = 1024 * 1024
/** For the whole file. Deriving keys holds up the process, so a file may not ask for hours of it. */
const mostIterations = 3_000_000

const Id = {
  data: "2a864886f70d010701",
  encryptedData: "2a864886f70d010706",
  pbkdf2: "2a864886f70d01050c",
  pbes2: "2a864886f70d01050d",
  pbmac1: "2a864886f70d01050e",
  tripleDes: "2a864886f70d010c0103",
  key: "2a864886f70d010c0a0101",
  shroudedKey: "2a864886f70d010c0a0102",
  certificate: "2a864886f70d010c0a0103",
  localKeyId: "2a864886f70d010915"
} as const

const hmacs = new Map(
  ["sha1", "sha224", "sha256", "sha384", "sha512"].map((name, i) => [`2a864886f70d020${(7 + i).toString(16)}`, name])
)
const ciphers = new Map<string, readonly [name: string, keySize: number]>([
  ["608648016503040102", ["aes-128-cbc", 16]],
  ["608648016503040116", ["aes-192-cbc", 24]],
  ["60864801650304012a", ["aes-256-cbc", 32]],
  ["2a864886f70d0307", ["des-ede3-cbc", 24]]
])

class Refused extends Error {}

const refuse = (why: string): never => {
  throw new Refused(why)
}
const wrongPassphrase = "has another passphrase, or is damaged"
const outdated = (): never =>
  refuse("uses an outdated or unknown algorithm, such as RC2: export it again with openssl pkcs12 or with AES")

/** The one element inside a tag that only wraps it. */
const inside = (wrapper: Element | undefined): Element => elements(bodyOf(wrapper, 0xa0))[0] ?? malformed()

/** The keys that one passphrase gives. */
class Keys {
  private budget = mostIterations
  /** The passphrase as appendix B.1 has it: UTF-16, with a zero at the end. */
  private wide: Uint8Array

  constructor(private readonly crypto: Crypto, private readonly passphrase: string) {
    this.wide = Uint8Array.from(`${passphrase}\0`.split("").flatMap((c) => [c.charCodeAt(0) >> 8, c.charCodeAt(0)]))
  }

  private iterations(element: Element | undefined): number {
    const count = element === undefined ? 1 : unsigned(bodyOf(element, Tag.integer)) || malformed()
    return (this.budget -= count) < 0 ? refuse(`asks for more than ${mostIterations} rounds of hashing`) : count
  }

  /** Appendix B.2. The purpose is 1 for a key, 2 for an IV and 3 for a MAC; the size is one digest by default. */
  private derive(digest: string, purpose: number, [salt, rounds]: ReadonlyArray<Element>, size = 1): Uint8Array {
    const block = /^sha(384|512)/.test(digest) ? 128 : 64
    const hash = (bytes: Uint8Array): Uint8Array => this.crypto.createHash(digest).update(bytes).digest()
    const repeated = (bytes: Uint8Array, length = Math.ceil(bytes.length / block) * block): Uint8Array =>
      Uint8Array.from({ length }, (_, i) => bytes[i % bytes.length] ?? 0)
    const input = concat([repeated(bodyOf(salt, Tag.octets)), repeated(this.wide)])
    let output = noBytes
    while (output.length < size) {
      let part = concat([new Uint8Array(block).fill(purpose), input])
      for (let left = this.iterations(rounds); left > 0; left--) part = hash(part)
      output = concat([output, part])
      const addend = repeated(part, block)
      for (let i = input.length - 1, carry = 0; i >= 0; i--) {
        carry = (input[i] ?? 0) + (addend[i % block] ?? 0) + (i % block === block - 1 ? 1 : carry >> 8)
        input[i] = carry
      }
    }
    return output
  }

  private pbkdf2(algorithm: Element | undefined, size?: number): Uint8Array {
    const [id, parameters] = members(algorithm)
    if (oid(id) !== Id.pbkdf2) outdated()
    const [salt, rounds, ...optional] = members(parameters)
    const [length, hmac] = [Tag.integer, Tag.sequence].map((wanted) => optional.find(({ tag }) => tag === wanted))
    const digest = hmac === undefined ? "sha1" : hmacs.get(oid(members(hmac)[0])) ?? outdated()
    size ??= unsigned(bodyOf(length, Tag.integer))
    if (size > 128) malformed()
    return this.crypto.pbkdf2Sync(
      toBytes(this.passphrase),
      bodyOf(salt, Tag.octets),
      this.iterations(rounds),
      size,
      digest
    )
  }

  checkMac(macData: Element, contents: Uint8Array): void {
    const [info, ...parameters] = members(macData)
    const [algorithm, mac] = members(info)
    const [id, scheme] = members(algorithm)
    const holds = (digest: string, key: Uint8Array): boolean =>
      sameBytes(this.crypto.createHmac(digest, key).update(contents).digest(), bodyOf(mac, Tag.octets))
    if (oid(id) === Id.pbmac1) {
      const [derivation, hmac] = members(scheme)
      if (holds(hmacs.get(oid(members(hmac)[0])) ?? outdated(), this.pbkdf2(derivation))) return
      return refuse(wrongPassphrase)
    }
    const digest = digests.get(oid(id)) ?? outdated()
    // Some programs take an empty passphrase for no bytes at all.
    for (const wide of this.passphrase === "" ? [this.wide, noBytes] : [this.wide]) {
      this.wide = wide
      if (holds(digest, this.derive(digest, 3, parameters))) return
    }
    refuse(wrongPassphrase)
  }

  private cipherOf(algorithm: Element | undefined): readonly [name: string, key: Uint8Array, iv: Uint8Array] {
    const [id, parameters] = members(algorithm)
    const parts = members(parameters)
    if (oid(id) === Id.tripleDes) {
      const derive = (purpose: number, size: number): Uint8Array =>
        this.derive("sha1", purpose, parts, size).slice(0, size)
      return ["des-ede3-cbc", derive(1, 24), derive(2, 8)]
    }
    const [cipher, iv] = oid(id) === Id.pbes2 ? members(parts[1]) : outdated()
    const [name, keySize] = ciphers.get(oid(cipher)) ?? outdated()
    return [name, this.pbkdf2(parts[0], keySize), bodyOf(iv, Tag.octets)]
  }

  decrypt(algorithm: Element | undefined, encrypted: Element | undefined): Uint8Array {
    const decipher = this.crypto.createDecipheriv(...this.cipherOf(algorithm))
    const start = decipher.update(octets(encrypted))
    return concat([start, Result.getOrElse(Result.try(() => decipher.final()), () => refuse(wrongPassphrase))])
  }
}

const bagsOf = (keys: Keys, contentInfo: Element): Array<Element> => {
  const [type, content] = members(contentInfo)
  if (oid(type) === Id.data) return sequence(octets(inside(content)))
  const [, algorithm, encrypted] = oid(type) === Id.encryptedData ? members(members(inside(content))[1]) : outdated()
  return sequence(keys.decrypt(algorithm, encrypted))
}

/** What a file holds, as DER. */
export interface Bundle {
  /** The first private key, as PKCS #8. */
  readonly key: Uint8Array
  /** In the file's order, but with the one that is marked as the key's first. */
  readonly certificates: ReadonlyArray<Uint8Array>
}

const open = (keys: Keys, file: Uint8Array): Bundle => {
  const [, safe, macData] = sequence(file)
  const [type, content] = members(safe)
  const contents = oid(type) === Id.data ? octets(inside(content)) : outdated()
  if (macData !== undefined) keys.checkMac(macData, contents)
  const bags = sequence(contents).flatMap((part) => bagsOf(keys, part)).map(members).map(([id, value, attributes]) => ({
    type: oid(id),
    value: inside(value),
    mark: elements(attributes?.body ?? noBytes).map(members).find(([name]) => oid(name) === Id.localKeyId)?.[1]?.body
  }))
  const key = bags.find(({ type }) => type === Id.key || type === Id.shroudedKey) ?? refuse("has no private key")
  const isOwn = ({ mark }: typeof key): number => Number(mark && key.mark ? sameBytes(mark, key.mark) : false)
  const certificates = bags.filter(({ type }) => type === Id.certificate).sort((a, b) => isOwn(b) - isOwn(a))
  const [algorithm, encrypted] = members(key.value)
  return {
    key: key.type === Id.key ? key.value.whole : keys.decrypt(algorithm, encrypted),
    certificates: certificates.map(({ value }) => octets(inside(members(value)[1])))
  }
}

/** Its failure is the rest of a sentence about the file, and holds no secret. */
export const readPkcs12 = (crypto: Crypto, file: Uint8Array, passphrase: string): Result.Result<Bundle, string> => {
  if (file.length > largestFile) return Result.fail(`has more than ${largestFile} bytes`)
  try {
    const bundle = decoding(() => open(new Keys(crypto, passphrase), file))
    return bundle === undefined ? Result.fail("is not a PKCS #12 file, or is damaged") : Result.succeed(bundle)
  } catch (error) {
    return Result.fail(error instanceof Refused ? error.message : "is damaged, or has a cipher that this runtime lacks")
  }
}
