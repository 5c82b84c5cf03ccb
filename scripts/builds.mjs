// The two builds. The root is the package for Effect 3; the one for Effect 4 is put together under build/.
import { readFileSync } from "node:fs"

const read = (path) => JSON.parse(readFileSync(new URL(`../${path}`, import.meta.url), "utf8"))
const pick = (record, keep) => Object.fromEntries(Object.entries(record ?? {}).filter(([key]) => keep(key)))
const entry = (folder) => ({ types: `./dist/${folder}/index.d.ts`, default: `./dist/${folder}/index.js` })

/** The root manifest, with Effect 4's packages at the versions that the tests use, and nothing to build. */
const forEffect4 = (manifest) => {
  const tested = read("packages/effect/v4/package.json").devDependencies
  // Effect 4 took most of the @effect packages into itself.
  const exists = (name) => name in tested || !name.startsWith("@effect/")
  const peers = pick(manifest.peerDependencies, exists)
  const optional = pick(manifest.peerDependenciesMeta, exists)
  // These lead to where the first release had the adapters.
  const released = ["./index", "./PlatformSocket", "./node/index", "./node/NodeHttp"]
  return {
    ...pick(manifest, (key) => !["scripts", "devDependencies", "peerDependenciesMeta"].includes(key)),
    version: manifest.version.replace(/^\d+/, "4"),
    engines: { node: ">=22" },
    exports: {
      ...pick(manifest.exports, (path) => !released.includes(path)),
      ".": entry("core"),
      "./node": entry("node")
    },
    peerDependencies: { ...peers, ...pick(tested, (name) => name in peers) },
    ...Object.keys(optional).length > 0 && { peerDependenciesMeta: optional }
  }
}

/**
 * @typedef {{ name: string, version: string, exports: Record<string, { types: string } | null> }} Manifest
 * @typedef {{ major: "v3" | "v4", root: string, project: string, report: string, manifest: Manifest }} Build
 * @type {ReadonlyArray<Build>}
 */
export const builds = [
  { major: "v3", root: ".", project: "tsconfig.build.json", report: "api-report.txt", manifest: read("package.json") },
  {
    major: "v4",
    root: "build/package-v4",
    project: "tsconfig.build.v4.json",
    report: "api-report.v4.txt",
    manifest: forEffect4(read("package.json"))
  }
]

/**
 * The build that a script's arguments name: `v4`, or by default `v3`.
 *
 * @param {ReadonlyArray<string>} args
 * @returns {Build}
 */
export const buildOf = (args) => builds[args.includes("v4") ? 1 : 0]
