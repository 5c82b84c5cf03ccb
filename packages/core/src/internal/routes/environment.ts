/** Reads the proxy variables. */
import type { ConfigError } from "#effect/Config"
import * as Config from "#effect/Config"
import * as Effect from "#effect/Effect"
import type { EnvOptions, Unused } from "../../ProxyResolver.js"
import { cleanSetting } from "../input/setting.js"
import type { ProxySetting, Settings } from "./rules.js"

/** An empty variable counts as one that is not set. */
const read = (name: string): Config.Config<string> =>
  Config.map(Config.withDefault(Config.String(name), ""), cleanSetting)

/**
 * A CGI server turns a request's `Proxy:` header into HTTP_PROXY (httpoxy, CVE-2016-5386). Where names ignore case, as
 * on Windows, that is http_proxy as well, and `request_method` then reads as set.
 */
const setByClients: Effect.Effect<ReadonlyArray<string>, ConfigError> = Effect.gen(function*() {
  if ((yield* read("REQUEST_METHOD")) === "") return []
  return (yield* read("request_method")) === "" ? ["HTTP_PROXY"] : ["http_proxy", "HTTP_PROXY"]
})

/** Splits `no_proxy`. No entry can hold a separator, a quote or a `#`, so none of this can change a proper list. */
const entriesOf = (list: string): ReadonlyArray<string> =>
  list
    .replace(/(?<=^|[\s,;])#.*/g, "")
    .replace(/^\[(?=\s*["'])(.*)\]$/s, "$1")
    // `* .example.com` is a slip for one domain, and must not switch the proxy off for every host.
    .replace(/\*[ \t]+\./g, "*.")
    .split(/[\s,;|"'“”‘’，；、]+/)

export const readEnvironment = (options: EnvOptions): Effect.Effect<Settings, ConfigError> =>
  Effect.gen(function*() {
    const untrusted = yield* setByClients
    const unused: Array<Unused> = []

    const variable = (lowerCase: string) =>
      Effect.gen(function*() {
        let chosen: { readonly name: string; readonly value: string } | undefined
        for (const name of [lowerCase, lowerCase.toUpperCase()]) {
          const value = yield* read(name)
          if (value === "") continue
          if (chosen !== undefined) {
            if (value !== chosen.value) unused.push({ setting: name, reason: `${chosen.name} comes first` })
          } else if (untrusted.includes(name)) {
            const reason = "REQUEST_METHOD is set, and under CGI a client's Proxy header can set this variable"
            unused.push({ setting: name, reason })
            yield* Effect.logWarning(`${name} is ignored: ${reason}`)
          } else chosen = { name, value }
        }
        return chosen
      })

    const http = yield* variable("http_proxy")
    const https = yield* variable("https_proxy")
    const all = yield* variable("all_proxy")
    const ignore = yield* variable("no_proxy")
    const serving = (found: typeof http, schemes: ProxySetting["schemes"]): Array<ProxySetting> =>
      found === undefined ? [] : [{ name: found.name, proxies: found.value, schemes, emptyPassword: true }]

    return {
      proxies: [
        ...serving(http, ["http", "ws"]),
        ...serving(https, options.httpsProxyAsDefault === true && all === undefined ? "others" : ["https", "wss"]),
        ...serving(all, "others")
      ],
      ignore: ignore && { name: ignore.name, entries: entriesOf(ignore.value) },
      unused
    }
  })
