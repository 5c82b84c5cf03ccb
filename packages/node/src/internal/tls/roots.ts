/** The certificates that the runtime trusts by default, for the checks that are made above the seam. */
import { readdirSync, readFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { runtime } from "../runtime.js"
import { tls } from "./library.js"

/** OpenSSL passes over what it cannot read, and Node warns of it. */
const orNone = <A>(read: () => Array<A>): Array<A> => {
  try {
    return read()
  } catch {
    return []
  }
}

const contents = (path: string | undefined): Array<string> => path ? orNone(() => [readFileSync(path, "utf8")]) : []

const usesOpenSslStore = (): boolean =>
  runtime === "Node" &&
  [...process.env.NODE_OPTIONS?.split(/[\s"]+/) ?? [], ...process.execArgv]
    .findLast((flag) => /^--use[-_](openssl|bundled)[-_]ca$/.test(flag))?.includes("openssl") === true

/** Node does not list this store. OpenSSL finds a certificate in a directory only under the hash of its name. */
const openSslStore = (): Array<string> => [
  ...contents(process.env.SSL_CERT_FILE ?? "/etc/ssl/cert.pem"),
  ...(process.env.SSL_CERT_DIR ?? "/etc/ssl/certs").split(delimiter).flatMap((directory) =>
    orNone(() => readdirSync(directory)).filter((name) => /^[\da-f]{8}\.\d+$/.test(name))
      .flatMap((name) => contents(join(directory, name)))
  )
]

const withUnlisted = (listed: ReadonlyArray<string> | undefined): ReadonlyArray<string> => {
  const extra = (): Array<string> => contents(process.env.NODE_EXTRA_CA_CERTS)
  if (!usesOpenSslStore()) return listed ?? [...tls().rootCertificates, ...extra()]
  // Under that flag Node lists only the extra file, unless the program has replaced the whole store.
  const isReplaced = listed !== undefined && listed.join() !== tls().getCACertificates?.("extra").join()
  return isReplaced ? listed : [...openSslStore(), ...extra()]
}

let known: { readonly listed: unknown; readonly roots: ReadonlyArray<string> } | undefined

/** The same array until `tls.setDefaultCACertificates` is called. Before Node 22.15 there is no list to ask for. */
export const roots = (): ReadonlyArray<string> => {
  const listed = tls().getCACertificates?.()
  if (known === undefined || known.listed !== listed) known = { listed, roots: withUnlisted(listed) }
  return known.roots
}
