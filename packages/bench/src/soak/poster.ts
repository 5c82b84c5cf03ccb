/** One HTTP client of the soak, on plain `node:http`. */
import { once } from "node:events"
import { type IncomingMessage, request } from "node:http"
import { buffer } from "node:stream/consumers"
import { patienceMillis, sourceOf } from "./caller.js"
import type { Script } from "./script.js"

/** Posts the payload on a connection of its own, and throws unless it comes back. */
export const post = async (port: number, script: Script): Promise<void> => {
  const options = { host: "127.0.0.1", port, localAddress: sourceOf(script), method: "POST", agent: false }
  const posting = request({ ...options, signal: AbortSignal.timeout(patienceMillis) }).end(script.payload)
  const [response] = await once(posting, "response") as [IncomingMessage]
  if (!script.payload.equals(await buffer(response))) throw new Error("the response differs from the request")
}
