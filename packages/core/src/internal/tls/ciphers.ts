/** The cipher suites that can be chosen. None is anonymous, unencrypted or broken. */
import * as Result from "#effect/Result"
import type { CipherSuite } from "../../TlsProvider.js"
import { type Checked, invalid, quote } from "../input/arguments.js"

const modern = (id: number, name: string): CipherSuite => ({ id, name, openSslName: name, version: "TLSv1.3" })

const ciphers = [
  ["AES_128_GCM_SHA256", "AES128-GCM-SHA256"],
  ["AES_256_GCM_SHA384", "AES256-GCM-SHA384"],
  ["AES_128_CBC_SHA", "AES128-SHA"],
  ["AES_256_CBC_SHA", "AES256-SHA"],
  ["AES_128_CBC_SHA256", "AES128-SHA256"],
  ["CHACHA20_POLY1305_SHA256", "CHACHA20-POLY1305"],
  ["AES_256_CBC_SHA384", "AES256-SHA384"],
  ["AES_256_CBC_SHA256", "AES256-SHA256"]
] as const

/** `ids` are in the order of `ciphers`, with 0 where there is no such suite. */
const older = (exchange: string, prefix: string, ids: ReadonlyArray<number>): Array<CipherSuite> =>
  ciphers.flatMap(([name, openSslName], i) => {
    const id = ids[i]
    return id
      ? [{ id, name: `TLS_${exchange}_WITH_${name}`, openSslName: prefix + openSslName, version: "TLSv1.2" }]
      : []
  })

const suites = [
  modern(0x1301, "TLS_AES_128_GCM_SHA256"),
  modern(0x1302, "TLS_AES_256_GCM_SHA384"),
  modern(0x1303, "TLS_CHACHA20_POLY1305_SHA256"),
  ...older("ECDHE_ECDSA", "ECDHE-ECDSA-", [0xc02b, 0xc02c, 0xc009, 0xc00a, 0xc023, 0xcca9, 0xc024]),
  ...older("ECDHE_RSA", "ECDHE-RSA-", [0xc02f, 0xc030, 0xc013, 0xc014, 0xc027, 0xcca8, 0xc028]),
  ...older("DHE_RSA", "DHE-RSA-", [0x9e, 0x9f, 0x33, 0x39, 0x67, 0xccaa, 0, 0x6b]),
  ...older("RSA", "", [0x9c, 0x9d, 0x2f, 0x35, 0x3c, 0, 0, 0x3d])
]

/** OpenSSL passes over a name that it does not know, so a slip of the pen would change the list unseen. */
export const checkCiphers = (operation: string, lists: ReadonlyArray<unknown>): Checked<Array<CipherSuite>> => {
  const names = lists.flatMap((list) => typeof list === "string" ? list.split(/[\s:,]+/).filter(Boolean) : [list])
  const chosen = new Set<CipherSuite>()
  for (const given of names) {
    const upper = typeof given === "string" ? given.toUpperCase() : undefined
    const suite = suites.find(({ name, openSslName }) => upper === name || upper === openSslName)
    if (suite === undefined) {
      return invalid(
        operation,
        `ciphers must name suites, such as "TLS_AES_128_GCM_SHA256", and ${quote(given)} is none`
      )
    }
    chosen.add(suite)
  }
  return chosen.size === 0 ? invalid(operation, "ciphers names no suite") : Result.succeed([...chosen])
}
