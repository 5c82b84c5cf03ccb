/** The runtime's own TLS: OpenSSL in Node, BoringSSL in Bun, rustls in Deno. It is loaded when TLS is first used. */
import type * as Crypto from "node:crypto"
import { createRequire } from "node:module"
import type * as NodeTls from "node:tls"

/** Any absolute path will do for a built-in module, and a bundle may have no `import.meta.url`. */
const lazily = <A>(name: string): () => A => {
  let loaded: A | undefined
  return () => loaded ??= createRequire(process.execPath)(name) as A
}

export const tls: () => typeof NodeTls & { readonly getCACertificates?: (kind?: "extra") => ReadonlyArray<string> } =
  lazily("node:tls")
export const crypto: () => typeof Crypto = lazily("node:crypto")

/** The library's reason, in the words that OpenSSL would use, without the source file and line. */
export const reasonOf = (error: unknown): string => {
  const { message, reason } = error as { readonly message?: unknown; readonly reason?: unknown }
  const text = typeof reason === "string"
    ? reason
    : /:SSL routines:[^:]*:([^:]+)/.exec(String(message))?.[1] ?? String(message)
  return /^[A-Z\d_]+$/.test(text) ? text.toLowerCase().replaceAll("_", " ") : text
}
