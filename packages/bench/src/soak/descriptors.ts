/** This process's descriptors, on Linux. */
import { closeSync, openSync, readdirSync } from "node:fs"

export const openDescriptors = (): number => readdirSync("/proc/self/fd").length

/** Takes every free descriptor but `spare`, and gives the function that returns them. */
export const hoardDescriptors = (spare: number): () => void => {
  const hoard: Array<number> = []
  try {
    while (true) hoard.push(openSync("/dev/null", "r"))
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EMFILE") throw error
  }
  hoard.splice(0, spare).forEach((fd) => closeSync(fd))
  return () => hoard.splice(0).forEach((fd) => closeSync(fd))
}
