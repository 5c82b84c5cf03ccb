/** From settings to the runtime's `SecureContext`. */
import type { TlsProvider } from "effect-sockets"
import type { KeyObject } from "node:crypto"
import type { SecureContext } from "node:tls"
import { runtime } from "../runtime.js"
import { crypto, tls } from "./library.js"

/**
 * Before Node 24, OpenSSL runs at level 1, and passes a key exchange of 1024 bits. A level that the program has set
 * stays, a list with only suites of TLS 1.3 cannot carry one, and only OpenSSL has levels.
 */
const atLevelTwo = (ciphers: string): string =>
  runtime !== "Node" || ciphers.includes("@SECLEVEL") || !/(^|:)(?!TLS_)\w/.test(ciphers)
    ? ciphers
    : `${ciphers}:@SECLEVEL=2`

const suitesOf = ({ ciphers = [] }: TlsProvider.Settings, version: TlsProvider.Version): Array<string> =>
  ciphers.filter((suite) => suite.version === version).map(({ openSslName }) => openSslName)

/** Why this runtime would pass over one of the settings in silence, if it would. */
export const unsupported = (settings: TlsProvider.Settings): string | undefined => {
  if (runtime === "Deno" && settings.ciphers !== undefined) return "Deno has no choice of ciphers"
  if (runtime === "Deno" && settings.logsKeys === true) return "Deno has no keyLog"
  const modern = settings.maxVersion === "TLSv1.3" ? suitesOf(settings, "TLSv1.3").length : 0
  return runtime === "Bun" && modern > 0 && modern < 3
    ? "Bun has no choice among the ciphers of TLSv1.3: list all three, or none"
    : undefined
}

/** The certificate of a `TRUSTED CERTIFICATE` block. Deno skips such blocks, and fails the handshake if it has no root. */
const withoutUses = (pem: string): string => {
  if (!pem.includes("TRUSTED")) return pem
  const der = Buffer.from(pem.replace(/-----.*-----/g, ""), "base64")
  const lengthSize = (der[1] ?? 0) & 0x7f
  const certificate = der.subarray(0, 2 + lengthSize + der.readUIntBE(2, lengthSize))
  return new (crypto().X509Certificate)(certificate).toString()
}

export const makeContext = (
  settings: TlsProvider.Settings,
  identity: { readonly cert: string; readonly key: KeyObject } | undefined
): SecureContext => {
  const { constants } = crypto()
  const isServer = settings.side === "server"
  const chosen = settings.ciphers?.map(({ openSslName }) => openSslName).join(":")
  return tls().createSecureContext({
    ca: settings.ca?.map((pem) => runtime === "Deno" ? withoutUses(pem) : pem),
    crl: settings.crl && [...settings.crl],
    cert: identity?.cert,
    // In the one form that every runtime reads.
    key: identity?.key.export({ type: "pkcs8", format: "pem" }),
    ciphers: atLevelTwo(chosen ?? tls().DEFAULT_CIPHERS),
    ...isServer && runtime === "Node" && /(^|:)DHE-/.test(chosen ?? "") && { dhparam: "auto" },
    honorCipherOrder: isServer,
    sessionIdContext: "effect-sockets",
    minVersion: settings.minVersion,
    maxVersion: settings.maxVersion,
    // A certificate is judged once, so it must not change later; and a resumed session has lost the client's chain.
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION |
      (isServer && settings.requestCertificate ? constants.SSL_OP_NO_TICKET : 0)
  })
}
