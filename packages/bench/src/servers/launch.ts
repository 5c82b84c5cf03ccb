/** Starting a contender's server. */
import { execFileSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"
import { type Contender, isOurs } from "../cases.js"
import { type Child, type Launch, start } from "../process/child.js"
import { inRepository, script } from "../process/paths.js"
import type { Probe } from "./probe.js"

const effect4 = inRepository("packages/bench/effect4")
const effect4Node = `${effect4}/node_modules/node/bin/node`

interface Manifest {
  readonly version: string
  readonly dependencies: Readonly<Record<string, string>>
}

const manifest = (folder: string): Manifest | undefined =>
  existsSync(`${folder}/package.json`)
    ? JSON.parse(readFileSync(`${folder}/package.json`, "utf8")) as Manifest
    : undefined

/** The version of a package of the workspace. */
export const installedVersion = (name: string): string | undefined =>
  manifest(inRepository(`node_modules/${name}`))?.version

/** The exact versions that Effect 4's server runs on, by package. */
export const effect4Versions = (): Manifest["dependencies"] => manifest(effect4)?.dependencies ?? {}

/** Installs Effect 4 and its Node, unless they are there. */
export const installEffect4 = (): void => {
  const current = Object.entries(effect4Versions())
    .every(([name, version]) => manifest(`${effect4}/node_modules/${name}`)?.version === version)
  if (current && existsSync(effect4Node)) return
  const flags = ["--no-package-lock", "--no-audit", "--no-fund", "--loglevel=error"]
  execFileSync("npm", ["install", "--prefix", effect4, ...flags], { cwd: effect4, stdio: "inherit" })
}

let identity: string | undefined

/** A throwaway key and its self-signed certificate for `localhost`, in one PEM text. It needs `openssl`. */
export const localIdentity = (): string =>
  identity ??= execFileSync(
    "openssl",
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -days 1 -keyout -"
      .split(" ").concat("-addext", "subjectAltName=DNS:localhost"),
    { encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] }
  )

/** Starts a server, which prints its port. */
export const launch = (contender: Contender, { flags = [], wrapper }: Launch): Child<Probe> => {
  const { form, library } = contender
  const args = [form, ...(form.startsWith("tls") ? localIdentity().split(/(?=-----BEGIN CERTIFICATE)/) : [])]
  const how = { wrapper, patience: 60, flags: ["--expose-gc", "--import", script("servers/probe"), ...flags] }
  if (isOurs(contender)) return start(script("servers/ours"), [library, ...args], how)
  if (library === "effect4") return start(`${effect4}/server.mjs`, args, { ...how, node: effect4Node })
  return start(script(`servers/${library}`), args, how)
}
