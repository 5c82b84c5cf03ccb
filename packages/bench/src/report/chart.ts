/** The benchmark's results as an SVG bar chart, with one panel and one scale for each case. */
import { isOurs } from "../cases.js"
import type { CaseResult } from "../measure.js"
import { number } from "./document.js"
import { costOf, unitOf } from "./tables.js"

const [width, margin, barsFrom, barsWidth, line] = [760, 16, 230, 420, 20]
const colours = { ours: "#1f6feb", peer: "#9aa4af", ink: "#1f2328" }

const text = (x: number, y: number, content: string, attributes = ""): string =>
  `<text x="${x.toFixed(0)}" y="${y + 14}"${attributes}>${content}</text>`

const panel = (work: CaseResult, top: number): Array<string> => {
  const scale = barsWidth / Math.max(...work.results.map((result) => costOf(result).greatest))
  const x = (cost: number): number => Math.round(barsFrom + Math.max(0, cost) * scale)
  const bars = work.results.flatMap((result, index) => {
    const { greatest, least, median } = costOf(result)
    const y = top + (index + 1) * line
    const fill = isOurs(result.contender) ? colours.ours : colours.peer
    return [
      text(barsFrom - 8, y, result.contender.label, " text-anchor=\"end\""),
      `<rect x="${barsFrom}" y="${y + 3}" width="${x(median) - barsFrom}" height="14" fill="${fill}"/>`,
      `<path d="M${x(least)} ${y + 10}H${x(greatest)}" stroke="${colours.ink}"/>`,
      text(x(greatest) + 6, y, `${number(median)} ${unitOf(work)}`)
    ]
  })
  return [text(margin, top, work.title, " font-weight=\"bold\""), ...bars]
}

export const chart = (all: ReadonlyArray<CaseResult>): string => {
  const caption =
    "The server's CPU per operation, or its memory. Shorter is better. Bars are medians, lines the spread."
  const elements = [text(margin, margin, caption)]
  let top = margin + 2 * line
  for (const work of all) {
    elements.push(...panel(work, top))
    top += (work.results.length + 2) * line
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${top}" viewBox="0 0 ${width} ${top}" role="img"`
    + ` font-family="sans-serif" font-size="12" fill="${colours.ink}">`,
    `<title>${caption}</title>`,
    `<rect width="${width}" height="${top}" fill="#fff"/>`,
    ...elements,
    "</svg>\n"
  ].join("\n")
}
