/** The `Tls` service of a simulated host. Keys, certificates and their signatures are real; the protocol is a model. */
import * as Result from "#effect/Result"
import type { TlsProvider } from "effect-sockets"
import { createHash, createPrivateKey, X509Certificate } from "node:crypto"
import { SimulatedEngine } from "./engine.js"

const ownsKey = ({ cert, key, passphrase = "" }: TlsProvider.Credential): boolean =>
  new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase }))

const holds = (check: () => boolean): boolean => Result.getOrElse(Result.try(check), () => false)

/** `roots`, as PEM, stand for the public authorities: they are what a client trusts if it names no `ca`. */
export const makeTls = (roots: ReadonlyArray<string> = []): TlsProvider.Provider => ({
  prepare: (settings) =>
    settings.credentials.every((credential) => holds(() => ownsKey(credential)))
      ? Result.succeed((events, serverName) => new SimulatedEngine(settings, events, serverName))
      : Result.fail("identity.key is not the key of identity.cert in PEM, or its passphrase is wrong or missing"),
  roots: () => roots,
  isSignedBy: (certificate, issuer) =>
    holds(() => new X509Certificate(certificate).verify(new X509Certificate(issuer).publicKey)),
  sha256: (bytes) => createHash("sha256").update(bytes).digest()
})
