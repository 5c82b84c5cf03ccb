import { existsSync } from "node:fs"

/** The path of a program from Debian. A missing one fails the test, saying what to install. */
export const peer = (program: string, debianPackage: string) => {
  const candidates = program.startsWith("/") ? [program] : ["/usr/bin", "/usr/sbin"].map((dir) => `${dir}/${program}`)
  const found = candidates.find((path) => existsSync(path))
  if (found === undefined) throw new Error(`${program} is missing: apt-get install ${debianPackage}`)
  return found
}
