import { describe, expect, it } from "vitest"
import type { Transport } from "../../src/Driver.js"
import { TlsTransport } from "../../src/internal/tls/transport.js"
import type { EngineEvents } from "../../src/TlsProvider.js"

/** TLS over a peer that sends without end and never reads. `answer` is the engine's reply to each input. */
const overFlood = (answer: (events: EngineEvents, bytes: Uint8Array) => void, turn = Infinity) => {
  const seen = { receives: 0 }
  const lower: Transport = {
    read: () => "EAGAIN",
    receive: ({ length }) => (seen.receives++, length),
    send: () => "EAGAIN",
    sendAll: () => "EAGAIN",
    shutdown: () => undefined,
    poll: () => 0,
    available: () => 0,
    shouldWait: () => seen.receives % turn === 0,
    watch: () => {},
    close: () => {}
  }
  const transport = new TlsTransport(lower, [], (events) => ({
    busy: false,
    input: (bytes) => answer(events, bytes),
    write: (bytes) => events.output([bytes.slice()]),
    endInput: () => {},
    end: () => {},
    destroy: () => {}
  }), false)
  transport.secured({
    version: "TLSv1.3",
    cipher: "",
    alpn: undefined,
    serverName: undefined,
    chain: [],
    verdict: undefined
  })
  transport.admit()
  return { seen, transport }
}

describe("the TLS transport", () => {
  it("decrypts 256 KiB at a time, and no more until that has been read", () => {
    const { seen, transport } = overFlood((events, bytes) => events.data(bytes.slice()))
    expect(seen.receives).toBe(0)
    expect([transport.receive(new Uint8Array(1)), transport.available(), seen.receives]).toEqual([1, 256 * 1024 - 1, 1])
  })

  it("encrypts 256 KiB at a time, and no more until that has gone", () => {
    const { transport } = overFlood(() => {})
    const bytes = new Uint8Array(256 * 1024 + 1)
    expect([transport.send(bytes), transport.send(bytes), transport.flush()]).toEqual([256 * 1024, "EAGAIN", "EAGAIN"])
  })

  it("gives others a turn while a peer sends records that hold no data", () => {
    const { seen, transport } = overFlood(() => {}, 5)
    expect([transport.read(), seen.receives]).toEqual(["EAGAIN", 5])
  })

  it("keeps 1 MiB of answers that a peer does not read, and fails at more", () => {
    const { transport } = overFlood((events) => events.output([new Uint8Array(256 * 1024)]), 4)
    expect([transport.read(), transport.read()]).toEqual(["EAGAIN", "ETLS"])
  })
})
