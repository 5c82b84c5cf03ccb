/** Starting a contender's program. */
import { execFileSync } from "node:child_process"
import { cpSync, readFileSync } from "node:fs"
import { type Contender, isOurs } from "../cases.js"
import { type Child, type Launch, start } from "../process/child.js"
import { inRepository, script } from "../process/paths.js"
import type { Arguments } from "./arguments.js"
import type { Probe } from "./probe.js"

export type Major = 3 | 4

/** What lies in this folder imports the package for Effect 4, and Effect 4. */
const v4 = inRepository("build/package-v4")

export const effectVersion = (major: Major): string =>
  (JSON.parse(readFileSync(`${major === 3 ? inRepository("") : v4}/node_modules/effect/package.json`, "utf8")) as {
    version: string
  }).version

/** Puts the compiled programs where they get Effect 4. */
export const prepareEffect4 = (): void => {
  for (const folder of ["bench", "examples"]) {
    cpSync(inRepository(`build/${folder}`), `${v4}/build/${folder}`, { recursive: true })
  }
  cpSync(inRepository("packages/bench/src/servers/platform-v4.mjs"), `${v4}/build/bench/servers/platform.js`)
}

/** The same compiled file, where it gets that major. */
export const on = (major: Major, file: string): string => major === 3 ? file : file.replace(inRepository(""), `${v4}/`)

let identity: string | undefined

/** A throwaway key and its self-signed certificate for `localhost`, in one PEM text. It needs `openssl`. */
export const localIdentity = (): string =>
  identity ??= execFileSync(
    "openssl",
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -days 1 -keyout -"
      .split(" ").concat("-addext", "subjectAltName=DNS:localhost"),
    { encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] }
  )

/** Starts a program, which prints its port. `backend` is the port that it dials, or `self` if it is that server. */
export const launch = (
  contender: Contender,
  backend: number | "self",
  { flags = [], major, wrapper }: Launch & { readonly major: Major }
): Child<Probe> => {
  const { form, library } = contender
  const [key = "", cert = ""] = form.endsWith("tls") ? localIdentity().split(/(?=-----BEGIN CERTIFICATE)/) : []
  const isBackend = backend === "self"
  const told: Arguments = { library, form, backend: isBackend ? 0 : backend, isBackend, identity: { key, cert } }
  const place = (file: string): string => isOurs(contender) || library === "platform" ? on(major, file) : file
  const how = { wrapper, patience: 60, flags: ["--expose-gc", "--import", place(script("servers/probe")), ...flags] }
  if (isOurs(contender) && form === "key-value") {
    return start(place(inRepository("build/examples/key-value.js")), ["127.0.0.1:0"], how)
  }
  const name = isOurs(contender) ? "ours" : library === "node" || library === "platform" ? library : "external"
  return start(place(script(`servers/${name}`)), [JSON.stringify(told)], how)
}

/** The port that a program first prints. Any other number, as from a profiler's log, must not be sent the load. */
export const portOf = async (child: Child<Probe>): Promise<number> => {
  const output = await child.firstOutput()
  const [, port] = /^(?:.* 127\.0\.0\.1:)?(\d+)\n/.exec(output) ?? []
  if (port === undefined) throw new Error(`a program printed this in place of its port: ${output.slice(0, 200)}`)
  return Number(port)
}
