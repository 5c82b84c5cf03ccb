import * as Redacted from "#effect/Redacted"
import { quote } from "./arguments.js"

export const reveal = (secret: string | Redacted.Redacted): string =>
  Redacted.isRedacted(secret) ? Redacted.value(secret) : secret

/**
 * Text that was meant as a URI or a host, quoted for a message. However it is malformed, whatever may be a credential
 * is left out: all before the last `@`, a port that is no number, and the path and query.
 */
export const quoteWithoutSecrets = (text: unknown): string => {
  if (typeof text !== "string") return `a value of type ${text === null ? "null" : typeof text}`
  const scheme = /^\s*[\w+.-]*:\/\//.exec(text)?.[0] ?? ""
  const rest = text.slice(scheme.length)
  const at = rest.lastIndexOf("@")
  // An `@` after a `?` may be in a password or in a query, so neither side of it can be shown.
  if (at >= 0 && /[?#]/.test(rest.slice(0, at))) return quote(`${scheme}…`)
  const tail = rest.slice(at + 1)
  const shown =
    /^(?:\[[^\]/?#]*\]?|[\da-f]*::[\da-f:.]*|[^:/?#]*)(?::[+-]?\d{0,6}(?=$|[/?#]))?(?:\/\d{0,3}$)?/i.exec(tail)
      ?.[0] ?? ""
  return quote(`${scheme}${at < 0 ? "" : "…@"}${shown}${shown.length < tail.length ? `${tail[shown.length]}…` : ""}`)
}
