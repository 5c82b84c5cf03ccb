/** Whether the native driver may run here. It is decided before koffi is loaded, since not every refusal can be caught. */
import { endianness } from "node:os"
import { isMainThread } from "node:worker_threads"
import { isNetworkLimited } from "../permissions.js"
import { runtime } from "../runtime.js"

/** The architecture. It throws the reason why the native driver cannot run. */
export const checkFitness = (): "x64" | "arm64" => {
  const { arch, platform } = process
  if (platform !== "linux" || (arch !== "x64" && arch !== "arm64") || endianness() !== "LE") {
    throw new Error(`it needs Linux on x64 or arm64, and this is ${platform} on ${arch}`)
  }
  // Each thread would hold one of the runtime's few pool threads, and for ever if it were terminated.
  if (runtime !== "Node" && !isMainThread) throw new Error(`on ${runtime} it runs only on the main thread`)
  // Calls to libc would go round the runtime's own limits.
  if (isNetworkLimited()) {
    throw new Error(`it needs --allow-net for every host, since ${runtime} cannot check its calls`)
  }
  return arch
}
