import { randomBytes } from "node:crypto"

/** Four characters from `0` to `o`. */
const printable = (number: number): number =>
  0x30303030 + (number & 0x3f | number << 2 & 0x3f00 | number << 4 & 0x3f0000 | number << 6 & 0x3f000000)

/** One client's message: random bytes of its own, with a number that changes for each operation. */
export class Request {
  readonly bytes: Buffer
  private sequence = 0

  /** A message of `count` parts of `size` bytes, each of which is numbered. */
  constructor(private readonly size: number, count = 1, private readonly asLines = false) {
    const line = (): string => `${randomBytes(size).toString("hex").slice(0, size - 1)}\n`
    this.bytes = asLines ? Buffer.from(Array.from({ length: count }, line).join("")) : randomBytes(size * count)
  }

  renew(): void {
    for (let at = 0; at < this.bytes.length; at += this.size) {
      const number = this.sequence++
      this.bytes.writeUInt32LE(this.asLines ? printable(number) : number, at)
    }
  }

  /** Throws unless the first `count` bytes of `reply` are those that were sent from `offset`. */
  check(reply: Uint8Array, count: number, offset: number): void {
    if (offset + count > this.bytes.length || this.bytes.compare(reply, 0, count, offset, offset + count) !== 0) {
      throw new Error(`the reply differs from the request in the ${count} bytes from ${offset}`)
    }
  }
}
