/** Values from the environment and from configuration files, as people leave them. */
import type * as Config from "#effect/Config"
import { configOf } from "#effect/parsing"
import * as Result from "#effect/Result"
import type { Checked } from "./arguments.js"

// Space and the byte-order mark, and the zero-width and direction marks that come along when text is copied.
const padding = /[\s\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069]/

const quotePairs = ["\"\"", "''", "“”", "‘’"]

const trim = (text: string): string => {
  let start = 0
  let end = text.length
  while (start < end && padding.test(text.charAt(start))) start++
  while (start < end && padding.test(text.charAt(end - 1))) end--
  return text.slice(start, end)
}

/**
 * Undoes what editors, shells and `.env` files leave around a value: space, invisible marks, a trailing CR, and one
 * pair of quotes.
 */
export const cleanSetting = (text: string): string => {
  const trimmed = trim(text)
  const quoted = trimmed.length >= 2 && quotePairs.includes(trimmed.charAt(0) + trimmed.slice(-1))
  return quoted ? trim(trimmed.slice(1, -1)) : trimmed
}

/** Says so if the text was saved in another encoding, whose bytes were lost when it was read as UTF-8. */
export const encodingFault = (text: string): string | undefined =>
  text.includes("\ufffd") ? "is not UTF-8: save it in that encoding" : undefined

/** A `Config` that cleans its text, and then parses it. */
export const setting = <A>(name: string | undefined, parse: (text: string) => Checked<A>): Config.Config<A> =>
  configOf(name, (text) => {
    const fault = encodingFault(text)
    return fault === undefined
      ? Result.mapError(parse(cleanSetting(text)), (error) => error.message)
      : Result.fail(`the value ${fault}`)
  })
