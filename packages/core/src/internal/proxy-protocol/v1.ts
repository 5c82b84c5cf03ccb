/** The PROXY header as a line of text: section 2.1 of HAProxy's proxy-protocol.txt. */
import * as Address from "../../Address.js"
import { quote } from "../input/arguments.js"
import { toBytes, toText } from "../input/bytes.js"
import { parseIp } from "../input/ip.js"
import { parsePort } from "../routes/host.js"
import { anonymous, type Found, incomplete, inOneFamily, malformed } from "./codec.js"

export const signature: Uint8Array = toBytes("PROXY ")

const longestLine = 107

// A port with a leading zero is refused, since some would read it as octal.
const shape = /^PROXY TCP([46]) ([\da-fA-F.:]+) ([\da-fA-F.:]+) (0|[1-9]\d*) (0|[1-9]\d*)\r\n$/

const addressOf = (family: string | undefined, host = "", digits = ""): Address.Inet | undefined => {
  const bytes = parseIp(host)?.bytes
  const port = parsePort(digits)
  return bytes?.length === (family === "4" ? 4 : 16) && port !== undefined
    ? Address.unmap(Address.unsafeInet(bytes, port))
    : undefined
}

export const decode = (bytes: Uint8Array): Found => {
  const length = bytes.subarray(0, longestLine).indexOf(0x0a) + 1
  if (length === 0) {
    return bytes.length < longestLine ? incomplete : { _tag: "TooLarge", size: longestLine + 1, maxSize: longestLine }
  }
  const line = toText(bytes.subarray(0, length))
  if (line.startsWith("PROXY UNKNOWN") && line.endsWith("\r\n")) return anonymous(1, length)
  const [, family, remoteHost, localHost, remotePort, localPort] = shape.exec(line) ?? []
  const remoteAddress = addressOf(family, remoteHost, remotePort)
  const localAddress = addressOf(family, localHost, localPort)
  return remoteAddress === undefined || localAddress === undefined
    ? malformed(`${quote(line)} is not like "PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\\r\\n"`)
    : { _tag: "Header", header: { version: 1, remoteAddress, localAddress, type: "stream", fields: [] }, length }
}

export const encode = (remote: Address.Address | undefined, local: Address.Address | undefined): Uint8Array => {
  if (remote?.port === undefined || local?.port === undefined) return toBytes("PROXY UNKNOWN\r\n")
  const [from, to] = inOneFamily(remote, local)
  return toBytes(`PROXY TCP${from.family === "ipv4" ? 4 : 6} ${from.host} ${to.host} ${from.port} ${to.port}\r\n`)
}
