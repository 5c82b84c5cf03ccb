/** Trusted certificates, with the uses that a `TRUSTED CERTIFICATE` block of OpenSSL's allows and forbids. */
import { decoding, elements, malformed, members, oid, pemBlocks, Tag, toPem } from "./der.js"
import { parseCertificate, purposes, type Side, type X509 } from "./x509.js"

export interface Anchor {
  readonly certificate: X509
  /** What its block says of each side. With no word, it is a root if it is self-signed. */
  readonly word: Readonly<Record<Side, "trusted" | "rejected" | undefined>>
  readonly block: Uint8Array
}

/** Anchors by the keys of their subjects. */
export type Anchors = ReadonlyMap<string, ReadonlyArray<Anchor>>

const anyPurpose = "551d2500"

const readAnchor = (block: Uint8Array): Anchor | undefined =>
  decoding(() => {
    const [first = malformed(), auxiliary] = elements(block)
    const [trusted, rejected] = [Tag.sequence, 0xa0].map((wanted) => {
      const list = auxiliary && members(auxiliary).find(({ tag }) => tag === wanted)
      return list && elements(list.body).map(oid)
    })
    const wordOn = (side: Side): Anchor["word"][Side] => {
      const covers = (id: string): boolean => id === purposes[side] || id === anyPurpose
      return rejected?.some(covers) ? "rejected" : trusted && (trusted.some(covers) ? "trusted" : "rejected")
    }
    const certificate = parseCertificate(first.whole) ?? malformed()
    return { certificate, word: { client: wordOn("client"), server: wordOn("server") }, block }
  })

/** One for each block, with `undefined` for one that is damaged. */
export const readAnchors = (text: string): Array<Anchor | undefined> =>
  pemBlocks(text, "(?:TRUSTED |X509 )?CERTIFICATE")?.map(readAnchor) ?? [undefined]

export const anchorPem = ({ block, certificate, word }: Anchor): string =>
  (word.client ?? word.server) === undefined
    ? toPem(certificate.der, "CERTIFICATE")
    : toPem(block, "TRUSTED CERTIFICATE")

export const indexAnchors = (all: ReadonlyArray<Anchor | undefined>): Anchors => {
  const index = new Map<string, Array<Anchor>>()
  for (const anchor of all) {
    if (anchor === undefined) continue
    const { key } = anchor.certificate.subject
    index.set(key, [...index.get(key) ?? [], anchor])
  }
  return index
}
