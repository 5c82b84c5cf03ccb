/** The system's files of names. */
import * as Effect from "#effect/Effect"
import { readFile } from "node:fs/promises"

export const systemFile = (name: "hosts" | "services"): string =>
  process.platform === "win32"
    ? `${process.env.SystemRoot ?? "C:\\Windows"}\\System32\\drivers\\etc\\${name}`
    : `/etc/${name}`

/** Whether the hosts file has a line for an ASCII name. What the line says is left for the system to read. */
export const inHostsFile = (name: string): Effect.Effect<boolean> => {
  const line = new RegExp(`^[ \\t]*[\\da-f:][^#\\n]*[ \\t]${name.replace(/\W/g, "\\$&")}(?![^\\s#])`, "im")
  return Effect.promise(() => readFile(systemFile("hosts"), "latin1").then((text) => line.test(text), () => false))
}
