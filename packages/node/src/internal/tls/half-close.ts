/**
 * Writing after the peer's `close_notify`, on Bun, which closes both directions when it reads one.
 *
 * So Bun is not shown that record. TLS 1.3 hides a record's type, and the only way to know it is to open it (RFC 8446
 * sections 5.2 and 7.3). Only a record that opens with the peer's key, at its own place in the stream, counts. All else
 * goes to Bun, and so does an alert in TLS 1.2, in ChaCha20, with padding, or after a change of keys.
 */
import { crypto } from "./library.js"

const headerSize = 5
const tagSize = 16
/** A warning, `close_notify`, and the type of an alert. */
const closeNotify = Uint8Array.of(1, 0, 21)

const suites: Readonly<Record<string, readonly ["aes-128-gcm" | "aes-256-gcm", number, string]>> = {
  TLS_AES_128_GCM_SHA256: ["aes-128-gcm", 16, "sha256"],
  TLS_AES_256_GCM_SHA384: ["aes-256-gcm", 32, "sha384"]
}

const expand = (digest: string, secret: Buffer, label: string, size: number): Buffer =>
  crypto().createHmac(digest, secret).update(Uint8Array.of(0, size, 6 + label.length)).update(`tls13 ${label}`)
    .update(Uint8Array.of(0, 1)).digest().subarray(0, size)

export class CloseWatch {
  private secret: Buffer | undefined
  private suite: string | undefined
  /** How many records have begun since the handshake. */
  private sequence = 0n
  /** The start of a record, while it is a part of a header or could be a `close_notify`. */
  private start = Buffer.alloc(0)
  /** How much of an ordinary record is still to pass. */
  private remaining = 0

  constructor(private readonly peer: "CLIENT" | "SERVER") {}

  noteKey(line: string): void {
    const [label, , secret = ""] = line.trim().split(" ")
    if (label === `${this.peer}_TRAFFIC_SECRET_0`) this.secret = Buffer.from(secret, "hex")
  }

  /** Called while the last record of the handshake is being passed on. */
  noteSecured(suite: string): void {
    this.suite = suite
  }

  /** Passes on all that comes before a `close_notify`, and says whether there was one. */
  read(bytes: Uint8Array, pass: (bytes: Uint8Array) => void): boolean {
    let rest = this.start.length === 0 ? bytes : Buffer.concat([this.start, bytes])
    while (rest.length > 0) {
      if (this.remaining === 0) {
        const size = headerSize + (rest[3] ?? 0) * 256 + (rest[4] ?? 0)
        const isSuspect = size === headerSize + closeNotify.length + tagSize
        if (rest.length < (isSuspect ? size : headerSize)) break
        if (isSuspect && this.isCloseNotify(rest.subarray(0, size))) return true
        if (this.suite !== undefined) this.sequence++
        this.remaining = size
      }
      const part = rest.subarray(0, this.remaining)
      this.remaining -= part.length
      rest = rest.subarray(part.length)
      pass(part)
    }
    this.start = Buffer.from(rest)
    return false
  }

  private isCloseNotify(record: Uint8Array): boolean {
    const suite = suites[this.suite ?? ""]
    if (suite === undefined || this.secret === undefined) return false
    const [cipher, keySize, digest] = suite
    const nonce = expand(digest, this.secret, "iv", 12)
    nonce.writeBigUInt64BE(nonce.readBigUInt64BE(4) ^ this.sequence, 4)
    try {
      const opener = crypto().createDecipheriv(cipher, expand(digest, this.secret, "key", keySize), nonce)
      opener.setAAD(record.subarray(0, headerSize)).setAuthTag(record.subarray(-tagSize))
      return Buffer.concat([opener.update(record.subarray(headerSize, -tagSize)), opener.final()]).equals(closeNotify)
    } catch {
      return false
    }
  }
}
