/**
 * Writes the API reference (docs/api/) and the API report (api-report.txt) from the built declarations. With `--check`
 * it fails if they are out of date. An export with no doc comment fails it either way.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import ts from "typescript"

const entries = { core: "effect-sockets", node: "effect-sockets/node", testing: "effect-sockets/testing" }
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

const describe = (folder: string, entry: string, name: string) => {
  const source = readFileSync(`packages/${folder}/src/${name}.ts`, "utf8")
  const summary = prose(/^\/\*\*[^]*?\*\//.exec(source)?.[0] ?? "")
  const file = parse(`dist/${folder}/${name}.d.ts`)
  const declarations = file.statements.filter((node) =>
    !ts.isImportDeclaration(node) && node.getText() !== "export {};"
  )
  const sections = declarations.filter(isExported).map((node) => {
    const comment = commentOf(node)
    if (comment === undefined) problems.push(`${name}.${nameOf(node)} has no doc comment`)
    const code = node.getText().replace(/^export (declare )?/, "").replace(/;$/gm, "").replace(/^( +)\1/gm, "$1")
    return `## ${nameOf(node)}\n\n${comment}\n\n\`\`\`typescript\n${code}\n\`\`\`\n`
  })
  const signatures = declarations.map((node) => printer.printNode(ts.EmitHint.Unspecified, node, file))
  return {
    name,
    row: `| [${name}](${name}.md) | \`${entry}\` | ${summary.replace(/\s+/g, " ").replace(/(?<=\.) .*/, "")} |`,
    page: [`# ${name}\n\n\`import { ${name} } from "${entry}"\`\n\n${summary}\n`, ...sections].join("\n"),
    report: `// ${name}, from ${entry}\n${signatures.join("\n")}\n`
  }
}

const modules = Object.entries(entries).flatMap(([folder, entry]) =>
  Array.from(
    readFileSync(`packages/${folder}/src/index.ts`, "utf8").matchAll(/^export \* as (\w+)/gm),
    ([, name = ""]) => describe(folder, entry, name)
  )
)

const outputs = new Map([
  ["api-report.txt", modules.map(({ report }) => report).join("\n")],
  [
    "docs/api/README.md",
    [
      "# API reference\n\nMade from the doc comments by `npm run api`.\n",
      "| Module | Entry point | What it is |\n|---|---|---|",
      ...modules.map(({ row }) => row),
      ""
    ].join("\n")
  ],
  ...modules.map(({ name, page }) => [`docs/api/${name}.md`, page] as const)
])

if (process.argv.includes("--check")) {
  for (const path of new Set([...outputs.keys(), ...readdirSync("docs/api").map((name) => `docs/api/${name}`)])) {
    const current = existsSync(path) && readFileSync(path, "utf8") === outputs.get(path)
    if (!current) problems.push(`${path} is out of date: run npm run api`)
  }
} else {
  rmSync("docs/api", { recursive: true, force: true })
  mkdirSync("docs/api")
  for (const [path, text] of outputs) writeFileSync(path, text)
}

for (const problem of problems) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
