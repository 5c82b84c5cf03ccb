/** Revocation lists (RFC 5280 section 5), used as OpenSSL uses them for Node: complete lists, from the issuer itself. */
import { encodeHex } from "#effect/encodings"
import type { Crypto } from "../../TlsProvider.js"
import { readSignature } from "./algorithms.js"
import { bodyOf, decoding, type Element, malformed, members, sequence, Tag, toPem, unsigned } from "./der.js"
import {
  type AuthorityKey,
  authorityKeyId,
  readAuthorityKey,
  readExtensions,
  readPointNames,
  readSerial,
  readTime
} from "./fields.js"
import { readName } from "./names.js"
import { isMeant, type X509 } from "./x509.js"

export interface Crl {
  readonly der: Uint8Array
  /** The key of its issuer's name. */
  readonly issuer: string
  readonly authorityKey: AuthorityKey
  readonly thisUpdate: number
  readonly nextUpdate: number
  readonly revoked: ReadonlySet<string>
  /** Whether it speaks for a certificate of its issuer's. A delta, an indirect list or one for some reasons never does. */
  readonly covers: (certificate: X509) => boolean
  /** It has a critical extension that OpenSSL does not know. */
  readonly isOpaque: boolean
  readonly isSignedBy: (issuer: X509) => boolean
}

const Id = { reason: "551d15", delta: "551d1b", scope: "551d1c", entryIssuer: "551d1d" } as const
const mayBeCritical: ReadonlyArray<string> = [Id.delta, Id.scope, authorityKeyId]
const removeFromList = "0a0108"
const pssPadding = 6

const isTime = (element: Element | undefined): boolean => element?.tag === Tag.utcTime || element?.tag === Tag.time

const readScope = (value: Uint8Array | undefined): Crl["covers"] => {
  const parts = value === undefined ? [] : sequence(value)
  const has = (wanted: number): boolean => parts.some(({ body, tag }) => tag === wanted && unsigned(body) !== 0)
  const [onlyUsers, onlyAuthorities, isPartial] = [has(0x81), has(0x82), [0x83, 0x84, 0x85].some(has)]
  const names = readPointNames(parts)
  return ({ isAuthority, listNames }) =>
    !isPartial && !(isAuthority ? onlyUsers : onlyAuthorities) && (names?.some((n) => listNames.includes(n)) ?? true)
}

/** The last answer is kept: a list can be long, and nearly always has one issuer. */
const signatureCheck = (crypto: Crypto, [signed = malformed(), algorithm, bits]: Array<Element>): Crl["isSignedBy"] => {
  const { digest = null, kind, saltLength } = readSignature(algorithm)
  const signature = bodyOf(bits, Tag.bits).subarray(1)
  const verify = (key: string): boolean => {
    try {
      const options = saltLength === undefined ? { key } : { key, padding: pssPadding, saltLength }
      return crypto.verify(digest, signed.whole, options, signature)
    } catch {
      return false
    }
  }
  let last: { readonly key: string; readonly answer: boolean } | undefined
  return (issuer) => {
    const key = toPem(issuer.publicKey, "PUBLIC KEY")
    if (last?.key !== key) last = { key, answer: issuer.key.kind === kind && verify(key) }
    return last.answer
  }
}

export const parseCrl = (crypto: Crypto, der: Uint8Array): Crl | undefined =>
  decoding(() => {
    const outer = sequence(der)
    const fields = members(outer[0])
    const [, issuer, thisUpdate, ...optional] = fields.slice(fields[0]?.tag === Tag.integer ? 1 : 0)
    const [list, wrapper] = [Tag.sequence, 0xa0].map((wanted) => optional.find(({ tag }) => tag === wanted))
    const extensions = readExtensions(wrapper ? sequence(wrapper.body) : [])
    const valueOf = (wanted: string): Uint8Array | undefined => extensions.find(({ id }) => id === wanted)?.value
    let isOpaque = extensions.some(({ id, isCritical }) => isCritical && !mayBeCritical.includes(id))
    const revoked = new Set<string>()
    for (const entry of list ? members(list) : []) {
      const [serial, , more] = members(entry)
      const notes = readExtensions(more ? members(more) : [])
      isOpaque ||= notes.some(({ id, isCritical }) => isCritical && id !== Id.entryIssuer)
      if (notes.some(({ id, value }) => id === Id.reason && encodeHex(value) === removeFromList)) continue
      revoked.add(readSerial(bodyOf(serial, Tag.integer)))
    }
    return {
      der,
      issuer: readName(issuer).key,
      authorityKey: readAuthorityKey(extensions),
      thisUpdate: readTime(thisUpdate),
      nextUpdate: isTime(optional[0]) ? readTime(optional[0]) : Infinity,
      revoked,
      covers: valueOf(Id.delta) === undefined ? readScope(valueOf(Id.scope)) : () => false,
      isOpaque,
      isSignedBy: signatureCheck(crypto, outer)
    }
  })

export interface Standing {
  readonly isRevoked: boolean
  /** Why the lists cannot say that it is not, if they cannot. */
  readonly doubt: string | undefined
}

/** What the best of the lists says of a certificate: one that can be read, that is current, and then the newest. */
export const standingOf = (
  certificate: X509,
  issuer: X509 | undefined,
  all: ReadonlyArray<Crl>,
  now: number
): Standing => {
  const isCurrent = (list: Crl): boolean => now >= list.thisUpdate && now <= list.nextUpdate
  const rank = (list: Crl): number => 2 * Number(!list.isOpaque) + Number(isCurrent(list))
  const [list] = all.filter((each) =>
    each.issuer === certificate.issuer.key && each.covers(certificate) && issuer && isMeant(issuer, each.authorityKey)
  ).sort((a, b) => rank(b) - rank(a) || b.thisUpdate - a.thisUpdate)
  if (list === undefined || issuer === undefined) return { isRevoked: false, doubt: "is missing from crl" }
  if (!issuer.maySignLists || !list.isSignedBy(issuer)) return { isRevoked: false, doubt: "is not properly signed" }
  return {
    isRevoked: list.revoked.has(certificate.serialNumber),
    doubt: list.isOpaque ? "has an unknown critical extension" : isCurrent(list) ? undefined : "is outside its dates"
  }
}
