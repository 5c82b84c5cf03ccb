/** Compiles proxy settings, from options or from the environment, into a resolver. */
import * as Arr from "#effect/Array"
import * as Effect from "#effect/Effect"
import * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import type { Explanation, Proxy, Route, Service, Unused } from "../../ProxyResolver.js"
import type { InvalidArgument } from "../../SocketError.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import { quoteWithoutSecrets } from "../input/secrets.js"
import { compileIgnoreList, type IgnoreList } from "./ignore-list.js"
import { direct, formatRoute, parseProxy } from "./proxy.js"
import { parseUri, type Uri } from "./uri.js"

export interface ProxySetting {
  /** The option or variable, as messages name it. */
  readonly name: string
  readonly proxies: Proxy | ReadonlyArray<Proxy>
  /** The schemes that it serves, in lower case, or all that have no setting of their own. */
  readonly schemes: ReadonlyArray<string> | "others"
  /** Whether an HTTP proxy's user name with no password has an empty one, and so is sent. curl says yes, and GIO no. */
  readonly emptyPassword?: boolean | undefined
}

export interface Settings {
  readonly proxies: ReadonlyArray<ProxySetting>
  readonly ignore?: { readonly name: string; readonly entries: ReadonlyArray<string> } | undefined
  /** What was set, but applies to no URI. */
  readonly unused: ReadonlyArray<Unused>
}

interface Rule extends Pick<ProxySetting, "name" | "schemes"> {
  readonly routes: ReadonlyArray<Route>
}

type Decision = Omit<Explanation, "unused" | "message">

export const configuring = "configure proxies"

export const lookingUp = "look up proxy"

const directOnly: ReadonlyArray<Route> = Object.freeze([direct])

const withEmptyPassword = (route: Route): Route =>
  route._tag === "Proxied" && /^https?$/.test(route.protocol) && route.username !== undefined
    ? { ...route, password: route.password ?? Redacted.make("") }
    : route

const compileRule = ({ emptyPassword, name, proxies, schemes }: ProxySetting): Checked<Rule> => {
  const list = Arr.ensure(proxies)
  if (list.length === 0) return invalid(configuring, `${name} is an empty list`)
  return Result.match(Result.all(list.map((proxy) => parseProxy(proxy))), {
    onFailure: (why) => invalid(configuring, `${name} ${why}`),
    onSuccess: (lists) => {
      const routes = emptyPassword === true ? lists.flat().map(withEmptyPassword) : lists.flat()
      return Result.succeed({ name, schemes, routes: Object.freeze(routes) })
    }
  })
}

const because = ({ entry, rule, setting }: Decision, scheme: string): string => {
  switch (rule) {
    case "Ignored":
      return `${setting} has ${quote(entry)}`
    case "Scheme":
      return `${setting} is set for ${scheme}`
    case "Default":
      return `${setting} is the default`
    case "NoProxy":
      return `no proxy is set for ${scheme === "none" ? "a dial with no scheme" : scheme}`
    case "Custom":
      return "the program's own resolver says so"
  }
}

export const explanation = (uri: Uri, decision: Decision, unused: ReadonlyArray<Unused>): Explanation => ({
  ...decision,
  unused,
  message: [
    `${decision.routes.map(formatRoute).join(", then ")}, because ${because(decision, uri.scheme)}`,
    ...unused.map(({ reason, setting }) => `  ${setting} does not apply: ${reason}`)
  ].join("\n")
})

const assemble = (rules: ReadonlyArray<Rule>, ignored: IgnoreList, settings: Settings): Required<Service> => {
  const fallback = rules.find(({ schemes }) => schemes === "others")
  const byScheme = new Map(
    rules.flatMap((rule) => rule.schemes === "others" ? [] : rule.schemes.map((scheme) => [scheme, rule] as const))
  )

  const decide = ({ authority, scheme }: Uri): Decision => {
    const entry = ignored.match(authority)
    if (entry !== undefined) return { routes: directOnly, rule: "Ignored", setting: settings.ignore?.name, entry }
    const rule = byScheme.get(scheme) ?? fallback
    if (rule === undefined) return { routes: directOnly, rule: "NoProxy" }
    return { routes: rule.routes, rule: rule === fallback ? "Default" : "Scheme", setting: rule.name }
  }

  const explain = (uri: Uri): Explanation => {
    const decision = decide(uri)
    const unused = rules.filter(({ name }) => name !== decision.setting).map(({ name, schemes }) => ({
      setting: name,
      reason: schemes === "others" || schemes.includes(uri.scheme)
        ? `${decision.setting} comes first`
        : `it is only for ${schemes.join(" and ")}`
    }))
    if (settings.ignore !== undefined && decision.rule !== "Ignored") {
      unused.push({ setting: settings.ignore.name, reason: "no entry matches" })
    }
    return explanation(uri, decision, [...unused, ...settings.unused])
  }

  return {
    lookup: (uri) => Effect.fromResult(Result.map(parseUri(lookingUp, uri), (uri) => decide(uri).routes)),
    explain: (uri) => Effect.fromResult(Result.map(parseUri(lookingUp, uri), explain))
  }
}

export const noProxies: Service = assemble([], compileIgnoreList([]), { proxies: [], unused: [] })

/** Compiles the settings, and warns of each ignore entry that has no meaning. */
export const resolverOf = (settings: Settings): Effect.Effect<Required<Service>, InvalidArgument> =>
  Effect.gen(function*() {
    const rules = yield* Effect.fromResult(Result.all(settings.proxies.map(compileRule)))
    const ignored = compileIgnoreList(settings.ignore?.entries ?? [])
    for (const entry of ignored.skipped) {
      yield* Effect.logWarning(
        `${settings.ignore?.name}: skipped ${/@|:\/\//.test(entry) ? quoteWithoutSecrets(entry) : quote(entry)}, `
          + "which is not like example.com, example.com:80, 192.0.2.1, [::1]:80 or 192.0.2.0/24"
      )
    }
    return assemble(rules, ignored, settings)
  })
