/**
 * `api.ts [v3|v4] [--check]` writes the API reference and the API report from a build's declarations. With `--check` it
 * fails if they are out of date, and with `--reference` it writes only the reference. An export with no doc comment
 * always fails it.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import ts from "typescript"
import { buildOf } from "./builds.mjs"

const { manifest: { exports }, report, root } = buildOf(process.argv)
const entries = ["", "/node", "/testing", "/platform"]
const printer = ts.createPrinter({ removeComments: true })
const problems: Array<string> = []

const parse = (path: string): ts.SourceFile =>
  ts.createSourceFile(path, readFileSync(path, "utf8"), ts.ScriptTarget.Latest, true)

const prose = (comment: string): string => comment.replace(/^\/\*\*\s*|\s*\*\/$/g, "").replace(/^ *\* ?/gm, "")

const commentOf = (node: ts.Node): string | undefined => {
  const text = node.getSourceFile().text
  const last = ts.getLeadingCommentRanges(text, node.pos)?.at(-1)
  return last && prose(text.slice(last.pos, last.end))
}

const isExported = (node: ts.Statement): boolean =>
  ts.canHaveModifiers(node) && ts.getModifiers(node)?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword) === true

const nameOf = (node: ts.Statement): string =>
  ts.getNameOfDeclaration(
    ts.isVariableStatement(node) ? node.declarationList.declarations[0] : node as ts.DeclarationStatement
  )?.getText() ?? ""

/** The files that a declaration file passes on: under a name, as an entry point does, or whole. */
const reexports = (path: string) =>
  Array.from(
    readFileSync(path, "utf8").matchAll(/^export \* (?:as (\w+) )?from "(.*)\.js"/gm),
    ([, name, target]) => ({ name, path: join(dirname(path), `${target}.d.ts`) })
  )

const modulesOf = (path: string): Array<readonly [name: string, path: string]> =>
  reexports(path).flatMap(({ name, path }) => name === undefined ? modulesOf(path) : [[name, path] as const])

const declarationsOf = (path: string): Array<ts.Statement> => {
  const file = parse(path)
  const leak = /"(#[^"]*|[./]*\/effect\/[^"]*)"/.exec(file.text)
  if (leak !== null) problems.push(`${path} names ${leak[0]}: add the type to packages/effect's declarations.json`)
  return [
    ...reexports(path).flatMap(({ path }) => declarationsOf(path)),
    ...file.statements.filter((node) => !ts.isImportDeclaration(node) && !ts.isExportDeclaration(node))
  ]
}

const describe = (entry: string, name: string, path: string) => {
  const source = readFileSync(path.replace(/^.*dist\/(\w+)\/(.*)\.d\.ts$/, "packages/$1/src/$2.ts"), "utf8")
  const summary = prose(/^\/\*\*[^]*?\*\//.exec(source)?.[0] ?? "")
  const declarations = declarationsOf(path)
  const sections = declarations.filter(isExported).map((node) => {
    const comment = commentOf(node)
    if (comment === undefined) problems.push(`${name}.${nameOf(node)} has no doc comment`)
    const code = node.getText().replace(/^export (declare )?/, "").replace(/;$/gm, "").replace(/^( +)\1/gm, "$1")
    return `## ${nameOf(node)}\n\n${comment}\n\n\`\`\`typescript\n${code}\n\`\`\`\n`
  })
  const signatures = declarations.map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
  return {
    name,
    row: `| [${name}](${name}.md) | \`${entry}\` | ${summary.replace(/\s+/g, " ").replace(/(?<=\.) .*/, "")} |`,
    page: [`# ${name}\n\n\`import { ${name} } from "${entry}"\`\n\n${summary}\n`, ...sections].join("\n"),
    report: `// ${name}, from ${entry}\n${signatures.join("\n")}\n`
  }
}

const modules = entries.flatMap((entry) =>
  [...new Map(modulesOf(join(root, exports[`.${entry}`]?.types ?? "")))]
    .sort(([a], [b]) => a < b ? -1 : 1)
    .map(([name, path]) => describe(`effect-sockets${entry}`, name, path))
)

const reference = join(root, "docs/api")
const outputs = new Map([
  [report, modules.map(({ report }) => report).join("\n")],
  [
    `${reference}/README.md`,
    [
      "# API reference\n\nMade from the doc comments by `npm run api`.\n",
      "| Module | Entry point | What it is |\n|---|---|---|",
      ...modules.map(({ row }) => row),
      ""
    ].join("\n")
  ],
  ...modules.map(({ name, page }) => [`${reference}/${name}.md`, page] as const)
])

const stale = (path: string): boolean => !existsSync(path) || readFileSync(path, "utf8") !== outputs.get(path)

if (process.argv.includes("--check")) {
  // Only the reference for Effect 3 is kept in the repository.
  const pages = root === "." ? [...outputs.keys(), ...readdirSync(reference).map((name) => `${reference}/${name}`)] : []
  for (const path of new Set([report, ...pages])) {
    if (stale(path)) problems.push(`${path} is out of date: run npm run api`)
  }
} else {
  rmSync(reference, { recursive: true, force: true })
  mkdirSync(reference, { recursive: true })
  if (process.argv.includes("--reference")) outputs.delete(report)
  for (const [path, text] of outputs) writeFileSync(path, text)
}

for (const problem of problems) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
