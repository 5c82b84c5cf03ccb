/** The keys, certificates and lists among a caller's options: taken as they are, and parsed when first seen. */
import * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import type { Identity } from "../../Tls.js"
import type { Credential, Crypto, Provider } from "../../TlsProvider.js"
import { type Checked, invalid } from "../input/arguments.js"
import { toText } from "../input/bytes.js"
import { type Anchor, readAnchors } from "./anchors.js"
import { type Crl, parseCrl } from "./crl.js"
import { realNow } from "./date.js"
import { pemBlocks, Tag, toPem } from "./der.js"
import { isFor } from "./hosts.js"
import { buildPath } from "./path.js"
import { readPkcs12 } from "./pkcs12.js"
import { claims, parseCertificate, type X509 } from "./x509.js"

export const operation = "TLS handshake"

const largestLists = 32 * 1024 * 1024

/** The contents of a file. */
export type Contents = string | Uint8Array

export interface IdentityContents {
  readonly cert: Contents
  readonly key: Contents
  readonly passphrase: string | undefined
}

const textOf = (contents: Contents): string => typeof contents === "string" ? contents : toText(contents)

/** Its failure never shows the value, which may be a key in the wrong place. */
export const contentsOf = (name: string, value: unknown): Checked<Contents> => {
  const plain: unknown = Redacted.isRedacted(value) ? Redacted.value(value) : value
  return typeof plain === "string" || plain instanceof Uint8Array
    ? Result.succeed(plain)
    : invalid(operation, `${name} must be text or bytes`)
}

export const identityContents = (identity: Identity): Checked<IdentityContents> => {
  const { cert, key, passphrase } = (identity as Partial<Identity> | null) ?? {}
  return Result.all({
    cert: contentsOf("identity.cert", cert),
    key: contentsOf("identity.key", key),
    passphrase: passphrase === undefined
      ? Result.succeed(undefined)
      : Result.map(contentsOf("identity.passphrase", passphrase), textOf)
  })
}

const whole = <A>(name: string, label: string, blocks: ReadonlyArray<A | undefined> | undefined): Checked<Array<A>> => {
  if (blocks?.length === 0) return invalid(operation, `${name} has no "BEGIN ${label}" block: give PEM, not a path`)
  return blocks?.every((block) => block !== undefined) === true
    ? Result.succeed([...blocks])
    : invalid(operation, `${name} has a damaged "BEGIN ${label}" block`)
}

const cryptoFor = (provider: Provider, name: string): Checked<Crypto> =>
  provider.crypto === undefined
    ? invalid(operation, `this Tls service cannot use ${name}`)
    : Result.succeed(provider.crypto())

export const readCa = (all: ReadonlyArray<Contents>): Checked<Array<Anchor>> =>
  Result.map(Result.all(all.map((each) => whole("ca", "CERTIFICATE", readAnchors(textOf(each))))), (ca) => ca.flat())

export const readLists = (provider: Provider, all: ReadonlyArray<Contents>): Checked<Array<Crl>> =>
  Result.gen(function*() {
    if (all.reduce((total, { length }) => total + length, 0) > largestLists) {
      yield* invalid(operation, `crl has more than ${largestLists} bytes`)
    }
    const lists: Array<Crl> = []
    for (const contents of all) {
      const crypto = yield* cryptoFor(provider, "crl")
      const asDer = typeof contents !== "string" && contents[0] === Tag.sequence && parseCrl(crypto, contents)
      const blocks = asDer ? [asDer] : pemBlocks(textOf(contents), "X509 CRL")?.map((der) => parseCrl(crypto, der))
      for (const list of yield* whole("crl", "X509 CRL", blocks)) lists.push(list)
    }
    return lists
  })

const pemOf = (chain: ReadonlyArray<X509>): string => chain.map(({ der }) => toPem(der, "CERTIFICATE")).join("")

const credentialOf = (chain: ReadonlyArray<X509>, key: string, passphrase: string | undefined): Credential => ({
  cert: pemOf(chain),
  chain: chain.map(({ der }) => der),
  key,
  passphrase,
  serves: (name) => chain[0] !== undefined && isFor(chain[0], name)
})

/** A file has its certificates in any order. The identity's own is the first that has issued none of the others. */
const inOrder = (all: ReadonlyArray<X509>): ReadonlyArray<X509> => {
  const leaf = all.find((one) => !all.some((other) => other !== one && claims(other, one))) ?? all[0]
  const path = leaf && buildPath({ leaf, issuers: all, side: "server", now: realNow() }, new Map())
  return [...new Set([...path?.steps ?? [], ...all])]
}

const mostBundled = 100

export const readBundle = (provider: Provider, file: unknown, secret: unknown): Checked<Identity> =>
  Result.gen(function*() {
    const refuse = (why: string): Checked<never> => invalid("read PKCS #12", `the file ${why}`)
    const bytes = yield* contentsOf("the file", file)
    if (typeof bytes === "string") return yield* refuse("must be given as its bytes, not text or a path")
    const passphrase = textOf(yield* contentsOf("the passphrase", secret))
    const crypto = yield* cryptoFor(provider, "PKCS #12")
    const { certificates, key } = yield* Result.orElse(readPkcs12(crypto, bytes, passphrase), refuse)
    if (certificates.length > mostBundled) yield* refuse(`has more than ${mostBundled} certificates`)
    const all = certificates.flatMap((der) => parseCertificate(der) ?? [])
    if (all.length === 0 || all.length < certificates.length) yield* refuse("has no certificate, or a damaged one")
    return { cert: pemOf(inOrder(all)), key: Redacted.make(toPem(key, "PRIVATE KEY")) }
  })

export const readCredential = (identity: IdentityContents): Checked<Credential> => {
  const blocks = readAnchors(textOf(identity.cert)).map((block) => block?.certificate)
  // OpenSSL takes no indented key, as from YAML, nor one whose line ends are escaped, as from the environment.
  const key = textOf(identity.key).replace(/\r\n?|(?:\\r)?\\n/g, "\n").replace(/^[ \t]+/gm, "")
  return Result.map(
    whole("identity.cert", "CERTIFICATE", blocks),
    (chain) => credentialOf(chain, key, identity.passphrase)
  )
}
