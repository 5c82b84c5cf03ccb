import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs"
import { posix } from "node:path"

/**
 * The files in a folder and below it, given from the folder.
 *
 * @param {string} folder
 * @returns {Array<string>}
 */
export const filesIn = (folder) =>
  (existsSync(folder) ? readdirSync(folder, { recursive: true }) : [])
    .map((file) => file.replaceAll("\\", "/"))
    .filter((file) => statSync(`${folder}/${file}`).isFile())

/**
 * Makes a folder hold just these files. One that is already right is left alone, since another step may be reading it.
 *
 * @param {string} folder
 * @param {ReadonlyMap<string, string>} files
 */
export const mirror = (folder, files) => {
  for (const file of filesIn(folder)) if (!files.has(file)) rmSync(`${folder}/${file}`)
  for (const [file, text] of files) {
    const path = `${folder}/${file}`
    if (existsSync(path) && readFileSync(path, "utf8") === text) continue
    mkdirSync(posix.dirname(path), { recursive: true })
    writeFileSync(path, text)
  }
}
