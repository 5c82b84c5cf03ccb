/** The keys of identities, and which of them a client is shown. */
import * as Result from "#effect/Result"
import type { TlsProvider } from "effect-sockets"
import type { KeyObject } from "node:crypto"
import type { Hello } from "./hello.js"
import { crypto } from "./library.js"

/** OpenSSL lets a key pass beside a certificate of another kind, and then fails every handshake. */
export const readKey = ({ cert, key, passphrase = "" }: TlsProvider.Credential): Result.Result<KeyObject, string> => {
  try {
    const { createPrivateKey, X509Certificate } = crypto()
    const privateKey = createPrivateKey({ key, passphrase })
    return new X509Certificate(cert).checkPrivateKey(privateKey)
      ? Result.succeed(privateKey)
      : Result.fail("identity.key is not the key of identity.cert")
  } catch {
    return Result.fail("identity.key is not a private key in PEM, or its passphrase is wrong or missing")
  }
}

/** What a client must offer for a kind of key, by IANA's numbers. */
interface Needs {
  /** One of these signature schemes. */
  readonly schemes: ReadonlyArray<number>
  /** In TLS 1.2, these schemes too will do; and it takes one of the suites, and the curve. */
  readonly olderSchemes: ReadonlyArray<number>
  readonly suites: ReadonlyArray<number>
  readonly curve?: number
}

const tls13 = 0x0304
const ecdsaSuites = [0xc02b, 0xc02c, 0xcca9, 0xc023, 0xc024, 0xc009, 0xc00a]
const signingRsaSuites = [
  0xc02f,
  0xc030,
  0xcca8,
  0xc027,
  0xc028,
  0xc013,
  0xc014,
  0x9e,
  0x9f,
  0xccaa,
  0x33,
  0x39,
  0x67,
  0x6b
]
const rsaSuites = [...signingRsaSuites, 0x9c, 0x9d, 0x3c, 0x3d, 0x2f, 0x35]

const ecdsa = (scheme: number, curve: number): Needs => ({
  schemes: [scheme],
  olderSchemes: [0x0403, 0x0503, 0x0603],
  suites: ecdsaSuites,
  curve
})

const needs: Readonly<Record<string, Needs>> = {
  rsa: { schemes: [0x0804, 0x0805, 0x0806], olderSchemes: [0x0401, 0x0501, 0x0601], suites: rsaSuites },
  "rsa-pss": { schemes: [0x0809, 0x080a, 0x080b], olderSchemes: [], suites: signingRsaSuites },
  prime256v1: ecdsa(0x0403, 23),
  secp384r1: ecdsa(0x0503, 24),
  secp521r1: ecdsa(0x0603, 25),
  ed25519: { schemes: [0x0807], olderSchemes: [], suites: ecdsaSuites },
  ed448: { schemes: [0x0808], olderSchemes: [], suites: ecdsaSuites }
}

/** Whether a handshake with a client could succeed with this key. */
export const usableWith = (key: KeyObject, settings: TlsProvider.Settings): (hello: Hello) => boolean => {
  const need = needs[key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? ""]
  if (need === undefined) return () => true
  const { curve, olderSchemes, schemes } = need
  const suites = need.suites.filter((id) => settings.ciphers?.some((suite) => suite.id === id) ?? true)
  const offers = (offered: ReadonlyArray<number> | undefined, wanted: ReadonlyArray<number>): boolean =>
    offered === undefined || wanted.some((number) => offered.includes(number))
  return (hello) =>
    settings.maxVersion === "TLSv1.3" && hello.versions.includes(tls13)
      ? offers(hello.schemes, schemes)
      : offers(hello.suites, suites) && offers(hello.schemes, [...schemes, ...olderSchemes]) &&
        (curve === undefined || offers(hello.groups, [curve]))
}

export interface Choice {
  readonly serves: (serverName: string) => boolean
  readonly isUsable: (hello: Hello) => boolean
}

/** Among those for the name, or among all if none is, the first that the client can use. */
export const choose = <A extends Choice>(all: ReadonlyArray<A>, hello: Hello | undefined): A | undefined => {
  if (hello === undefined || all.length === 1) return all[0]
  const { serverName } = hello
  const named = serverName === undefined ? [] : all.filter(({ serves }) => serves(serverName))
  const candidates = named.length > 0 ? named : all
  return candidates.find(({ isUsable }) => isUsable(hello)) ?? candidates[0]
}
