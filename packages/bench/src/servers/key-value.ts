/** The key-value example's codec and store, with no Effect around them. */
import type { Framing } from "effect-sockets"
import { inRepository } from "../process/paths.js"

const example = <A>(name: string): Promise<A> =>
  import(inRepository(`build/examples/key-value/${name}.js`)) as Promise<A>

/** Gives the way to start a session, which turns each chunk into the replies to all the commands that it completes. */
export const keyValue = async (): Promise<() => (data: Buffer) => Buffer> => {
  const { resp } = await example<{ resp: Framing.Codec<Array<string>, string> }>("resp")
  const { makeStore } = await example<{ makeStore: () => (name: string, args: Array<string>) => string }>("store")
  const execute = makeStore()
  const progress = { seen: 0, ended: false }
  return () => {
    let rest: Buffer = Buffer.alloc(0)
    return (data) => {
      let replies = ""
      for (rest = rest.length === 0 ? data : Buffer.concat([rest, data]); rest.length > 0;) {
        const found = resp.decode(rest, progress)
        if (!("frame" in found)) break
        const [name = "", ...args] = found.frame
        replies += execute(name.toUpperCase(), args)
        rest = rest.subarray(found.size)
      }
      return Buffer.from(replies, "latin1")
    }
  }
}
