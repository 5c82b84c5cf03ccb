/** Clients that each keep one exchange under way, and the loop that drives them. */
import * as Libc from "./libc.js"
import { Request } from "./request.js"
import { type Outcome, patienceMillis, Tally } from "./tally.js"

const reply = Buffer.alloc(256 * 1024)

export abstract class Client implements Libc.Pollable {
  fd = -1
  busy = false
  writing = false
  since = 0
  /** How many operations one exchange counts for. */
  readonly operations: number = 1

  /** Starts an exchange. */
  abstract begin(): void
  /** Does what can be done without waiting, and tells whether the exchange is over. */
  abstract advance(): boolean

  close(): void {
    if (this.fd >= 0) Libc.close(this.fd)
    this.fd = -1
  }
}

/** Sends a message and reads it back, on a connection that it keeps. */
export class EchoClient extends Client {
  private sent = 0
  private received = 0

  private readonly size: number

  constructor(private readonly port: number, private readonly request: Request) {
    super()
    this.size = request.bytes.length
  }

  begin(): void {
    if (this.fd < 0) this.fd = Libc.connectTcp(this.port)
    this.request.renew()
    this.sent = this.received = 0
    this.write()
  }

  advance(): boolean {
    if (this.writing) this.write()
    const count = Libc.receive(this.fd, reply)
    if (count < 0) return false
    if (count === 0) throw new Error(`the server closed after ${this.received} of ${this.size} bytes`)
    this.request.check(reply, count, this.received)
    this.received += count
    return this.received === this.size
  }

  private write(): void {
    const { bytes } = this.request
    this.sent += Math.max(0, Libc.send(this.fd, this.sent === 0 ? bytes : bytes.subarray(this.sent)))
    this.writing = this.sent < this.size
  }
}

/** Connects, has a message echoed, ends its output, and waits for the server to close. */
export class ShortClient extends EchoClient {
  private ending = false

  override advance(): boolean {
    if (!this.ending) {
      this.ending = super.advance()
      if (this.ending) Libc.endWrite(this.fd)
      return false
    }
    const count = Libc.receive(this.fd, reply)
    if (count < 0) return false
    if (count > 0) throw new Error(`the server sent ${count} bytes too many`)
    this.ending = false
    this.close()
    return true
  }
}

/** Sends a burst of datagrams, and reads each back in order. */
export class BurstClient extends Client {
  private readonly request: Request
  private received = 0

  constructor(port: number, private readonly size: number, override readonly operations: number) {
    super()
    this.request = new Request(size, operations)
    this.fd = Libc.connectUdp(port, size)
  }

  begin(): void {
    this.request.renew()
    this.received = 0
    if (Libc.send(this.fd, this.request.bytes) < 0) throw new Error("a burst did not fit the send buffer")
  }

  advance(): boolean {
    while (this.received < this.operations) {
      const count = Libc.receive(this.fd, reply)
      if (count < 0) return false
      if (count !== this.size) throw new Error(`a datagram of ${this.size} bytes came back with ${count}`)
      this.request.check(reply, count, this.received++ * count)
    }
    return true
  }
}

/** Keeps every client busy for `seconds`, and then lets each finish. With 0, each makes one exchange. */
export const drive = (clients: ReadonlyArray<Client>, seconds: number): Outcome => {
  const tally = new Tally(seconds)
  let busy = clients.length
  const begin = (client: Client): void => {
    client.busy = true
    client.since = performance.now()
    client.begin()
  }
  const poll = Libc.poller(clients, (client) => {
    if (!client.advance()) return
    if (tally.record(client.since, client.operations)) return begin(client)
    client.busy = false
    busy--
  })
  clients.forEach(begin)
  while (busy > 0) {
    if (performance.now() > tally.deadline + patienceMillis) throw new Error(`${busy} clients got no reply`)
    poll()
  }
  return tally.finish()
}
