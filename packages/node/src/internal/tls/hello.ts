/**
 * A client's first message (RFC 8446 section 4.1.2), read to choose an identity before the library sees it. Node 20's
 * `SNICallback` adds a certificate to the first one instead of replacing it, and none says which keys a client can use.
 */

/** What a client offers. Nothing here is trusted: the library reads the same bytes again. */
export interface Hello {
  readonly serverName: string | undefined
  readonly suites: ReadonlyArray<number>
  readonly versions: ReadonlyArray<number>
  /** Signature schemes and curves. A client that lists none takes any. */
  readonly schemes: ReadonlyArray<number> | undefined
  readonly groups: ReadonlyArray<number> | undefined
}

/** The most bytes that are held while a hello is awaited, record headers included. */
export const longestHello: number = 64 * 1024

const handshakeRecord = 22
const clientHello = 1
const Extension = { serverName: 0, groups: 10, schemes: 13, versions: 43 } as const

/** Reads fields in turn. Past the end they are empty. */
const fieldsOf = (bytes: Buffer): { take(size: number): Buffer; vector(prefix: 1 | 2): Buffer; more(): boolean } => {
  let at = 0
  const take = (size: number): Buffer => bytes.subarray(at, at += size)
  return { take, vector: (prefix) => take(unsigned(take(prefix))), more: () => at < bytes.length }
}

const unsigned = (bytes: Buffer): number => bytes.length === 0 ? 0 : bytes.readUIntBE(0, bytes.length)

const pairs = (bytes: Buffer): Array<number> => {
  const all: Array<number> = []
  for (let at = 0; at + 2 <= bytes.length; at += 2) all.push(bytes.readUInt16BE(at))
  return all
}

const parse = (body: Buffer): Hello => {
  const fields = fieldsOf(body)
  fields.take(34) // The version and the random bytes.
  fields.vector(1) // The session.
  const suites = pairs(fields.vector(2))
  fields.vector(1) // Compression.
  const extensions = new Map<number, Buffer>()
  for (const list = fieldsOf(fields.vector(2)); list.more();) extensions.set(unsigned(list.take(2)), list.vector(2))
  const numbers = (type: number, prefix: number): Array<number> | undefined => {
    const extension = extensions.get(type)
    return extension && pairs(extension.subarray(prefix))
  }
  const names = extensions.get(Extension.serverName)
  return {
    serverName: names && fieldsOf(names.subarray(3)).vector(2).toString("latin1"),
    suites,
    versions: numbers(Extension.versions, 1) ?? [],
    schemes: numbers(Extension.schemes, 2),
    groups: numbers(Extension.groups, 2)
  }
}

/** Gathers a hello from any number of records, in time that is linear in their size. */
export class HelloReader {
  /** All that has been given to `read`, in its first `size` bytes. */
  private buffer = Buffer.alloc(0)
  private size = 0
  private nextRecord = 0
  private readonly fragments: Array<Buffer> = []
  private gathered = 0
  private wanted = 4

  get bytes(): Uint8Array {
    return this.buffer.subarray(0, this.size)
  }

  /** Takes more bytes. What is no hello, or too long a one, is left for the library to judge. */
  read(bytes: Uint8Array): Hello | "more" | "unreadable" {
    if (this.size + bytes.length > this.buffer.length) {
      this.buffer = Buffer.concat([this.bytes], 2 * this.size + bytes.length)
    }
    this.buffer.set(bytes, this.size)
    this.size += bytes.length
    const { buffer, size } = this
    while (this.nextRecord < size) {
      const body = this.nextRecord + 5
      if (buffer[this.nextRecord] !== handshakeRecord) return "unreadable"
      if (body > size) break
      const end = body + buffer.readUInt16BE(body - 2)
      if (buffer[body - 4] !== 3 || end === body || end > longestHello) return "unreadable"
      if (end > size) break
      this.nextRecord = end
      this.fragments.push(buffer.subarray(body, end))
      this.gathered += end - body
      if (this.gathered < this.wanted) continue
      const message = Buffer.concat(this.fragments)
      this.wanted = 4 + message.readUIntBE(1, 3)
      if (message[0] !== clientHello || this.wanted > longestHello) return "unreadable"
      if (this.gathered >= this.wanted) return parse(message.subarray(4, this.wanted))
    }
    return "more"
  }
}
