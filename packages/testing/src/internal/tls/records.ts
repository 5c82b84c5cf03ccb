/**
 * The records of simulated TLS: a type, a length, a checksum and a scrambled body. Scrambling keeps plain text off the
 * wire, and the checksum shows damage, loss and reordering. Neither is any protection.
 */

/** The types of record, numbered as in TLS so that code which sniffs the first byte works. */
export const RecordType = { alert: 21, handshake: 22, data: 23 } as const

export interface TlsRecord {
  readonly type: number
  readonly body: Uint8Array
}

const headerSize = 10
const version = 3
/** A little more than the longest chain of certificates that OpenSSL takes, in base64. */
export const longestBody: number = 144 * 1024

const scramble = (bytes: Uint8Array): Uint8Array => {
  const result = new Uint8Array(bytes)
  for (let i = 0; i < result.length; i++) result[i] = (result[i] ?? 0) ^ 0xa5
  return result
}

/** FNV-1a. */
const checksum = (sequence: number, { body, type }: TlsRecord): number => {
  let hash = 0x811c9dc5 ^ (sequence << 8) ^ type
  for (let i = 0; i < body.length; i++) hash = Math.imul(hash ^ (body[i] ?? 0), 0x01000193)
  return hash >>> 0
}

/** The bytes of the record that has `sequence` others before it. */
export const encodeRecord = (sequence: number, record: TlsRecord): Uint8Array => {
  const bytes = new Uint8Array(headerSize + record.body.length)
  const header = new DataView(bytes.buffer)
  bytes.set([record.type, version])
  header.setUint32(2, record.body.length)
  header.setUint32(6, checksum(sequence, record))
  bytes.set(scramble(record.body), headerSize)
  return bytes
}

export class RecordReader {
  private readonly header = new Uint8Array(headerSize)
  private body: Uint8Array | undefined
  private filled = 0
  private sequence = 0;

  /** The records that `bytes` complete. Text says what is wrong with the stream, and nothing may be read after it. */
  *read(bytes: Uint8Array): Generator<TlsRecord | string, void, void> {
    const { header } = this
    const fields = new DataView(header.buffer)
    for (;;) {
      const target = this.body ?? header
      const part = bytes.subarray(0, target.length - this.filled)
      target.set(part, this.filled)
      this.filled += part.length
      bytes = bytes.subarray(part.length)
      if (this.body === undefined && this.filled >= 2 && header[1] !== version) return yield "wrong version number"
      if (this.filled < target.length) return
      this.filled = 0
      if (this.body === undefined) {
        if (fields.getUint32(2) > longestBody) return yield "packet length too long"
        this.body = new Uint8Array(fields.getUint32(2))
      } else {
        const record = { type: fields.getUint8(0), body: scramble(this.body) }
        this.body = undefined
        if (checksum(this.sequence++, record) !== fields.getUint32(6)) return yield "bad record mac"
        yield record
      }
    }
  }
}
