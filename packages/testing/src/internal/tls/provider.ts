/** The `Tls` service of a simulated host. Keys, certificates and their signatures are real; the protocol is a model. */
import * as Result from "#effect/Result"
import type { TlsProvider } from "effect-sockets"
import * as crypto from "node:crypto"
import { SimulatedEngine } from "./engine.js"
import type { Identity } from "./suites.js"

const { createHash, createPrivateKey, X509Certificate } = crypto

const sha256 = (bytes: Uint8Array): Buffer => createHash("sha256").update(bytes).digest()

const readIdentity = (credential: TlsProvider.Credential): Identity | undefined =>
  Result.getOrElse(
    Result.try(() => {
      const certificate = new X509Certificate(credential.cert)
      const key = createPrivateKey({ key: credential.key, passphrase: credential.passphrase ?? "" })
      const ticket = sha256(certificate.raw).toString("hex", 0, 8)
      const isRsa = key.asymmetricKeyType?.startsWith("rsa") === true
      return certificate.checkPrivateKey(key) ? { ...credential, ticket, isRsa } : undefined
    }),
    () => undefined
  )

/** `roots`, as PEM, stand for the public authorities: they are what a client trusts if it names no `ca`. */
export const makeTls = (roots: ReadonlyArray<string> = []): TlsProvider.Provider => ({
  prepare: (settings) => {
    const identities = settings.credentials.flatMap((credential) => readIdentity(credential) ?? [])
    return identities.length === settings.credentials.length
      ? Result.succeed((events, serverName, options = {}) =>
        new SimulatedEngine({ ...settings, identities }, events, serverName, options)
      )
      : Result.fail("identity.key is not the key of identity.cert in PEM, or its passphrase is wrong or missing")
  },
  roots: () => roots,
  // There are no keys to log.
  supports: ["crl", "ciphers", "keyLog"],
  crypto: () => crypto,
  isSignedBy: (certificate, issuer) =>
    Result.getOrElse(
      Result.try(() => new X509Certificate(certificate).verify(new X509Certificate(issuer).publicKey)),
      () => false
    ),
  sha256
})
