/** PKCS #12 files for tests that have no `openssl`: AES under PBKDF2, and no MAC. */
import { createCipheriv, pbkdf2Sync } from "node:crypto"
import type { Issued } from "./certificates.js"
import { der, fromPem, integer, oid, sequence } from "./der.js"

const data = (contents: Buffer) => sequence(oid("2a864886f70d010701"), der(0xa0, der(4, contents)))
const bag = (type: number, value: Buffer) => sequence(oid(`2a864886f70d010c0a010${type}`), der(0xa0, value))

/** `rounds` is the count that the file claims, as DER. */
export const pkcs12 = (owner: Issued, certificates: ReadonlyArray<Issued>, passphrase: string, rounds = integer(9)) => {
  const [salt, iv] = [Buffer.alloc(8, 1), Buffer.alloc(16, 2)]
  const cipher = createCipheriv("aes-128-cbc", pbkdf2Sync(passphrase, salt, 9, 16, "sha1"), iv)
  const scheme = sequence(
    sequence(oid("2a864886f70d01050c"), sequence(der(4, salt), rounds)),
    sequence(oid("608648016503040102"), der(4, iv))
  )
  const key = der(4, cipher.update(fromPem(owner.key)), cipher.final())
  const bags = [
    ...certificates.map(({ cert }) => bag(3, sequence(oid("2a864886f70d01091601"), der(0xa0, der(4, fromPem(cert)))))),
    bag(2, sequence(sequence(oid("2a864886f70d01050d"), scheme), key))
  ]
  return sequence(integer(3), data(sequence(data(sequence(...bags)))))
}
