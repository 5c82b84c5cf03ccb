// The two builds. The root is the package for Effect 3; the one for Effect 4 is put together under build/.
import { readFileSync } from "node:fs"

const manifest = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"))

/** The paths that lead somewhere else on Effect 3, since the first release had the adapters in them. */
const released = ["./index", "./PlatformSocket", "./node/index", "./node/NodeHttp"]
const entry = (folder) => ({ types: `./dist/${folder}/index.d.ts`, default: `./dist/${folder}/index.js` })

/**
 * @param {"v3" | "v4"} major
 * @returns {{ root: string, project: string, report: string, exports: Record<string, { types: string } | null> }}
 */
export const buildOf = (major) =>
  major === "v3" ?
    { root: ".", project: "tsconfig.build.json", report: "api-report.txt", exports: manifest.exports } :
    {
      root: "build/package-v4",
      project: "tsconfig.build.v4.json",
      report: "api-report.v4.txt",
      exports: {
        ...Object.fromEntries(Object.entries(manifest.exports).filter(([path]) => !released.includes(path))),
        ".": entry("core"),
        "./node": entry("node")
      }
    }
