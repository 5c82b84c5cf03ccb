/** Peers' certificates, parsed and hashed once: a program meets the same few again and again. */
import { encodeBase64, encodeHex } from "#effect/encodings"
import type { Certificate } from "../../Tls.js"
import type { Provider } from "../../TlsProvider.js"
import { sameBytes } from "./der.js"
import { Recent } from "./recent.js"
import { parseCertificate, type X509 } from "./x509.js"

export interface Known extends X509, Pick<Certificate, "fingerprint" | "publicKeyPin"> {}

const mostKept = 256
const largestKept = 8 * 1024

export const certificateReader = (provider: Provider): (der: Uint8Array) => Known | undefined => {
  const kept = new Recent<Known>(mostKept)
  return (der) => {
    // The end of its signature.
    const key = encodeHex(der.subarray(-12))
    const hit = kept.get(key)
    if (hit !== undefined && sameBytes(hit.der, der)) return hit
    const x509 = parseCertificate(new Uint8Array(der))
    const known = x509 && {
      ...x509,
      fingerprint: encodeHex(provider.sha256(der)).toUpperCase().replace(/..(?!$)/g, "$&:"),
      publicKeyPin: encodeBase64(provider.sha256(x509.publicKey))
    }
    if (known !== undefined && der.length <= largestKept) kept.set(key, known)
    return known
  }
}

/** A copy that its receiver may change. */
export const describe = (known: Known): Certificate => ({
  subject: known.subject.text,
  issuer: known.issuer.text,
  commonName: known.subject.commonNames.at(-1),
  dnsNames: [...known.dnsNames],
  ipAddresses: [...known.ipAddresses],
  uris: [...known.uris],
  serialNumber: known.serialNumber,
  notBefore: new Date(known.notBefore),
  notAfter: new Date(known.notAfter),
  fingerprint: known.fingerprint,
  publicKeyPin: known.publicKeyPin,
  der: new Uint8Array(known.der)
})
