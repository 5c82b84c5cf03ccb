/** Writing DER and PEM, for the certificates and lists of tests. */
export const der = (tag: number, ...parts: ReadonlyArray<Uint8Array>) => {
  const body = Buffer.concat(parts)
  const size = body.length
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 0xff]
  return Buffer.concat([Buffer.from([tag, ...length]), body])
}
export const sequence = (...parts: ReadonlyArray<Uint8Array>) => der(0x30, ...parts)
export const oid = (hex: string) => der(6, Buffer.from(hex, "hex"))
export const integer = (value: number) => der(2, Buffer.from(value < 128 ? [value] : [value >> 8, value & 0xff]))
export const yes = der(1, Buffer.from([0xff]))
export const bits = (byte: number) => der(3, Uint8Array.of(0, byte))

export const extension = (id: string, value: Uint8Array, critical = false) =>
  sequence(oid(id), ...critical ? [yes] : [], der(4, value))

const encodings = {
  utf8: (text: string) => der(12, Buffer.from(text)),
  printable: (text: string) => der(19, Buffer.from(text, "latin1")),
  teletex: (text: string) => der(20, Buffer.from(text, "latin1")),
  bmp: (text: string) => der(30, Buffer.from(text, "utf16le").swap16()),
  universal: (text: string) =>
    der(28, ...[...text].map((c) => Buffer.from(Uint32Array.of(c.codePointAt(0) ?? 0).buffer).swap32()))
}
export type Encoding = keyof typeof encodings

export const attribute = (id: string, text: string, encoding: Encoding = "utf8") =>
  sequence(oid(id), encodings[encoding](text))
export const nameOf = (commonName: string, encoding?: Encoding) =>
  sequence(der(0x31, attribute("550403", commonName, encoding)))

export const time = (daysFromNow: number) =>
  der(23, Buffer.from(new Date(Date.now() + daysFromNow * 86_400_000).toISOString().replace(/^..|[-T:]|\.\d+/g, "")))

export const pem = (label: string, bytes: Buffer) =>
  `-----BEGIN ${label}-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`

/** The contents of the first block. */
export const fromPem = (text: string) => Buffer.from(text.split("-----")[2] ?? "", "base64")
