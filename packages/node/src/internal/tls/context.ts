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

export const makeContext = (
  settings: TlsProvider.Settings,
  identity: { readonly cert: string; readonly key: KeyObject } | undefined
): SecureContext => {
  const { constants } = crypto()
  const isServer = settings.side === "server"
  return tls().createSecureContext({
    ca: settings.ca && [...settings.ca],
    cert: identity?.cert,
    // In the one form that every runtime reads.
    key: identity?.key.export({ type: "pkcs8", format: "pem" }),
    ciphers: atLevelTwo(tls().DEFAULT_CIPHERS),
    honorCipherOrder: isServer,
    sessionIdContext: "effect-sockets",
    minVersion: settings.minVersion,
    maxVersion: settings.maxVersion,
    // A certificate is judged once, so it must not change later; and a resumed session has lost the client's chain.
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION |
      (isServer && settings.requestCertificate ? constants.SSL_OP_NO_TICKET : 0)
  })
}
