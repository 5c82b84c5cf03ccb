/** What connections with equal options share. The dear part, parsing keys and certificates, is done once. */
import * as Result from "#effect/Result"
import type { Provider, Settings, StartEngine } from "../../TlsProvider.js"
import { type Checked, invalid } from "../input/arguments.js"
import { anchorPem, type Anchors, indexAnchors, readAnchors } from "./anchors.js"
import { certificateReader, type Known } from "./certificates.js"
import { sameBytes, toPem } from "./der.js"
import { type Contents, type IdentityContents, operation, readCa, readCredential, readLists } from "./material.js"
import { makeSessions, type Sessions } from "./sessions.js"
import type { Trust } from "./trust.js"

const mostShared = 64

/** All that `Shared` depends on, as plain data. */
export interface Material extends Omit<Settings, "ca" | "crl" | "credentials"> {
  readonly ca: ReadonlyArray<Contents> | undefined
  /** With no `ca`, the provider's roots as they are now: a program can change them. */
  readonly roots: ReadonlyArray<string> | undefined
  readonly crl: ReadonlyArray<Contents>
  readonly identities: ReadonlyArray<IdentityContents>
}

export interface Shared {
  /** No other `Shared` has had it. */
  readonly id: number
  readonly start: StartEngine
  readonly trust: Trust
  readonly sessions: Sessions
  readonly readCertificate: (der: Uint8Array) => Known | undefined
}

interface Memory extends Pick<Shared, "sessions" | "readCertificate"> {
  /** The most recently used first. */
  entries: ReadonlyArray<{ readonly material: Material; readonly shared: Shared }>
}

const memories = new WeakMap<Provider, Memory>()
const defaultAnchors = new WeakMap<ReadonlyArray<string>, Anchors>()
let ids = 0

const anchorsOf = (roots: ReadonlyArray<string>): Anchors => {
  const anchors = defaultAnchors.get(roots) ?? indexAnchors(roots.flatMap(readAnchors))
  defaultAnchors.set(roots, anchors)
  return anchors
}

const make = (provider: Provider, memory: Memory, { identities, roots = [], ...material }: Material): Checked<Shared> =>
  Result.gen(function*() {
    const ca = material.ca && (yield* readCa(material.ca))
    const lists = yield* readLists(provider, material.crl)
    const credentials = yield* Result.all(identities.map(readCredential))
    const crl = lists.length === 0 ? undefined : lists.map(({ der }) => toPem(der, "X509 CRL"))
    const start = yield* Result.orElse(
      provider.prepare({ ...material, ca: ca?.map(anchorPem), crl, credentials }),
      (detail) => invalid(operation, detail)
    )
    const given = ca && indexAnchors(ca)
    const trust: Trust = {
      anchors: () => given ?? anchorsOf(roots),
      lists,
      isSignedBy: (certificate, issuer) => provider.isSignedBy(certificate, issuer)
    }
    return { id: ids++, start, trust, sessions: memory.sessions, readCertificate: memory.readCertificate }
  })

type Fields = Readonly<Record<string, unknown>>

/** Strings and arrays are nearly always identical or of unequal length, so a search is quick. */
const same = (a: unknown, b: unknown): boolean => {
  if (a === b) return true
  if (typeof a !== "object" || typeof b !== "object") return false
  if (a instanceof Uint8Array) return b instanceof Uint8Array && sameBytes(a, b)
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((part, i) => same(part, b[i]))
  return Object.keys(a as Fields).every((key) => same((a as Fields)[key], (b as Fields)[key]))
}

/** With bytes that the caller cannot change afterwards. */
const copy = <A>(value: A): A => {
  if (value instanceof Uint8Array) return new Uint8Array(value) as A
  if (Array.isArray(value)) return value.map(copy) as A
  if (typeof value !== "object") return value
  return Object.fromEntries(Object.entries(value as Fields).map(([key, part]) => [key, copy(part)])) as A
}

export const share = (provider: Provider, given: Material): Checked<Shared> => {
  const memory = memories.get(provider) ??
    { entries: [], sessions: makeSessions(), readCertificate: certificateReader(provider) }
  memories.set(provider, memory)
  const hit = memory.entries.find(({ material }) => same(material, given))
  const material = hit?.material ?? { ...copy(given), roots: given.roots }
  return Result.map(hit === undefined ? make(provider, memory, material) : Result.succeed(hit.shared), (shared) => {
    if (hit !== undefined && hit === memory.entries[0]) return shared
    const others = memory.entries.filter((entry) => entry !== hit)
    memory.entries = [hit ?? { material, shared }, ...others].slice(0, mostShared)
    return shared
  })
}
