import { randomBytes } from "node:crypto"

/** One client's message: random bytes of its own, with a number that changes for each operation. */
export class Request {
  readonly bytes: Buffer
  private sequence = 0

  /** A message of `count` parts of `size` bytes, each of which is numbered. */
  constructor(private readonly size: number, count = 1) {
    this.bytes = randomBytes(size * count)
  }

  renew(): void {
    for (let at = 0; at < this.bytes.length; at += this.size) this.bytes.writeUInt32LE(this.sequence++, at)
  }

  /** Throws unless the first `count` bytes of `reply` are those that were sent from `offset`. */
  check(reply: Uint8Array, count: number, offset: number): void {
    if (offset + count > this.bytes.length || this.bytes.compare(reply, 0, count, offset, offset + count) !== 0) {
      throw new Error(`the reply differs from the request in the ${count} bytes from ${offset}`)
    }
  }
}
