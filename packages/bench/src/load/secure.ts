/** Clients that have messages echoed over TLS. */
import { once } from "node:events"
import * as Tls from "node:tls"
import { Request } from "./request.js"
import { type Outcome, patienceMillis, Tally } from "./tally.js"

export class SecureClient {
  private readonly request: Request

  private constructor(private readonly socket: Tls.TLSSocket, private readonly size: number) {
    this.request = new Request(size)
  }

  static async connect(port: number, size: number, secureContext: Tls.SecureContext): Promise<SecureClient> {
    const socket = Tls.connect({ host: "127.0.0.1", port, secureContext, servername: "localhost" }).setNoDelay()
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(patienceMillis) })
    return new SecureClient(socket, size)
  }

  /** Makes one exchange after another, until the tally's deadline. */
  async run(tally: Tally): Promise<void> {
    let since = 0
    let received = 0
    const begin = (): void => {
      since = performance.now()
      received = 0
      this.request.renew()
      this.socket.write(this.request.bytes)
    }
    const onData = (data: Buffer): void => {
      this.request.check(data, data.length, received)
      received += data.length
      if (received < this.size) return
      if (tally.record(since)) begin()
      else this.socket.off("data", onData).emit("finished")
    }
    this.socket.on("data", onData)
    begin()
    const signal = AbortSignal.timeout(Math.ceil(tally.deadline - since) + patienceMillis)
    await once(this.socket, "finished", { signal })
  }

  async close(): Promise<void> {
    await once(this.socket.end().resume(), "close", { signal: AbortSignal.timeout(patienceMillis) })
  }
}

/** Keeps every client busy for `seconds`, and then lets each finish. */
export const driveSecure = async (clients: ReadonlyArray<SecureClient>, seconds: number): Promise<Outcome> => {
  const tally = new Tally(seconds)
  await Promise.all(clients.map((client) => client.run(tally)))
  return tally.finish()
}

/** Each client connects with no session to resume, has one message echoed, closes, and starts again. */
export const driveHandshakes = async (
  clients: ReadonlyArray<() => Promise<SecureClient>>,
  seconds: number
): Promise<Outcome> => {
  const tally = new Tally(seconds)
  await Promise.all(clients.map(async (connect) => {
    for (let more = true; more;) {
      const since = performance.now()
      const client = await connect()
      await client.run(new Tally(0))
      await client.close()
      more = tally.record(since)
    }
  }))
  return tally.finish()
}
