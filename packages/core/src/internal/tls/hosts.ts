/** Which hosts a certificate is for. */
import { formatIp, parseIp } from "../input/ip.js"
import { lowerAscii } from "./names.js"
import type { X509 } from "./x509.js"

/** RFC 9525 section 6.3: a wildcard is the whole first label, and stands for exactly one. `*.com` matches nothing. */
const matches = (pattern: string, name: string): boolean => {
  if (!pattern.startsWith("*.")) return pattern === name
  const dot = name.indexOf(".")
  return dot > 0 && pattern.includes(".", 2) && pattern.slice(1) === name.slice(dot)
}

/** The host names of a certificate. As in OpenSSL, common names count only where there is no other. */
export const hostNames = ({ dnsNames, subject }: X509): ReadonlyArray<string> =>
  dnsNames.length > 0 ? dnsNames : subject.commonNames

export const isFor = (certificate: X509, name: string): boolean => {
  const ip = parseIp(name)
  const lower = lowerAscii(name)
  return ip === undefined
    ? hostNames(certificate).some((pattern) => matches(lowerAscii(pattern), lower))
    : certificate.ipAddresses.includes(formatIp(ip.bytes))
}
