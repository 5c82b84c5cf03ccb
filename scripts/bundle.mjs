// Joins the modules of a package into a few files. Node spends about a millisecond on finding and linking each module,
// which was most of the time that an import of this library took. Names and comments stay, and nothing is minified.
import { posix } from "node:path"
import { rollup } from "rollup"

const { dirname, join } = posix

/** These keep their own files, so that a user's bundler still sees each public module as a namespace. */
const isBarrel = (path) => /^(\w+\/index|.*\/released\/\w+)\.js$/.test(path)
const isPublic = (path) => /^(?!effect\/)\w+\/[A-Z]\w*\.js$/.test(path)
/** Each adapter needs peers of its own, so those stay apart. What is in effect/ goes with whoever uses it. */
const isJoined = (path) => /^(core|node|testing)\//.test(path)

/**
 * Names what a module of effect/ passes on with `export *`. Rollup would otherwise build its namespace at run time, which
 * slows each call and hides the members from a user's bundler. A name that no code uses is dropped again.
 */
const spellingOutStars = (text, candidates, program) => {
  const own = new Set(
    program.body.flatMap(({ declaration, specifiers = [], type }) =>
      type !== "ExportNamedDeclaration" ? [] : [
        ...specifiers.map(({ exported }) => exported.name),
        ...(declaration?.declarations ?? [declaration ?? {}]).map(({ id }) => id?.name)
      ]
    )
  )
  return text.replace(/^export \* from/m, `export { ${candidates.filter((name) => !own.has(name)).join(", ")} } from`)
}

/**
 * @param {ReadonlyMap<string, string>} files The code of dist/, by path.
 * @returns {Promise<Map<string, string>>}
 */
export const bundle = async (files) => {
  const resolve = (specifier, importer) => specifier.startsWith(".") ? join(dirname(importer), specifier) : undefined
  const code = [...files.values()].join("\n")
  const usedOf = (path) => {
    const imports = code.matchAll(new RegExp(`import (?:\\* as (\\w+)|\\{(.*)\\}) from ".*/${path}"`, "g"))
    const clauses = new Map(
      Array.from(imports, ([, namespace, names]) => [namespace ?? names, namespace !== undefined])
    )
    const names = [...clauses].flatMap(([clause, isNamespace]) =>
      isNamespace ? code.match(new RegExp(`(?<=\\b${clause}\\.)\\w+`, "g")) ?? [] : clause.match(/(?<! as )\b\w+/g)
    )
    return [...new Set(names)]
  }
  const entries = [...files.keys()].filter(isPublic)
  const build = await rollup({
    input: Object.fromEntries(entries.map((path) => [path.slice(0, -3), path])),
    preserveEntrySignatures: "strict",
    treeshake: { moduleSideEffects: false },
    onwarn: ({ code, message }) => {
      if (code !== "UNUSED_EXTERNAL_IMPORT" && code !== "EMPTY_BUNDLE") throw new Error(message)
    },
    plugins: [{
      name: "dist",
      resolveId: (specifier, importer) => importer === undefined ? specifier : resolve(specifier, importer) ?? false,
      load(path) {
        const text = files.get(path)
        return path.startsWith("effect/names/") ? spellingOutStars(text, usedOf(path), this.parse(text)) : text
      }
    }]
  })
  const { output } = await build.generate({
    format: "es",
    generatedCode: "es2015",
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    chunkFileNames: ({ name }) => name.includes("/") ? "[name].js" : "platform/internal/[name].js",
    manualChunks: (path) => isJoined(path) ? `${path.split("/")[0]}/internal/all` : undefined
  })
  return new Map([
    ...[...files].filter(([path]) => isBarrel(path)),
    ...output.map(({ code, fileName }) => [fileName, code])
  ])
}
