/**
 * What each connection of the soak does, and the bytes that it carries. Both follow from the seed and the connection's
 * number, so a client sends only that number, and each side checks the other against the same script.
 */

/** Out of 10,000 connections, how many play each part. */
const shares = {
  /** The client reads the whole echo, and then ends its output. */
  "echo": 3197,
  /** The client ends its output at once, and the server replies only after that. */
  "half-close": 1500,
  /** The server replies and closes, with input that it never read. */
  "early close": 700,
  /** The client resets part-way through the echo. */
  "reset": 800,
  /** The client resets or closes before its number has been sent. */
  "vanishing client": 300,
  /** The client sends more than the kernel holds, and for a while reads nothing. */
  "stall": 3,
  /** The client sends a few bytes at a time. */
  "slow sender": 300,
  /** The handler fails, dies or throws after its reply. */
  "failing handler": 700,
  /** The handler is interrupted at a random point. */
  "interrupted handler": 800,
  /** The handler's reads are interrupted again and again, and must lose nothing. */
  "interrupted reads": 300,
  /** The handler's reads time out again and again, and must lose nothing. */
  "timed-out reads": 300,
  /** The handler relays to an echo server. The client half-closes, or resets. */
  "relayed": 400,
  "relayed reset": 200,
  /** The client posts its payload to an HTTP server, on another port. */
  "http": 500
}

/** `held` stays open through the whole run, and has one piece echoed in each phase. */
export type Part = keyof typeof shares | "held"

export const parts = ["held", ...Object.keys(shares)] as ReadonlyArray<Part>

export interface Script {
  readonly id: number
  readonly part: Part
  readonly payload: Buffer
  /** The connection's next random number below `bound`. */
  readonly random: (bound: number) => number
}

/** The size and seed of a run. Connections numbered below `held` are the held ones. */
export interface Plan {
  readonly seed: number
  /** How many connections there are in all. */
  readonly connections: number
  readonly held: number
  readonly phases: number
}

export const headerSize = 4
export const pieceSize = 64

const offsets = 2 ** 22
const stallSize = 12 * 2 ** 20
const deck = Object.entries(shares).flatMap(([part, share]) => new Array<Part>(share).fill(part as Part))

/** A 32-bit mixing function: close inputs give unrelated outputs. */
const mix = (input: number): number => {
  const a = Math.imul(input ^ (input >>> 16), 0x85ebca6b)
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35)
  return (b ^ (b >>> 16)) >>> 0
}

/** A seeded source of whole numbers below a bound. */
export const randomFrom = (seed: number, stream: number): (bound: number) => number => {
  let state = mix(mix(seed) + stream)
  return (bound) => mix(state = (state + 0x9e3779b9) | 0) % bound
}

/** Makes the function that gives each connection's script. */
export const scripts = ({ held, phases, seed }: Plan): (id: number) => Script => {
  const noise = randomFrom(seed, -1)
  const pool = Buffer.from(new Uint32Array((offsets + stallSize) / 4).map(() => noise(2 ** 32)).buffer)
  return (id) => {
    const random = randomFrom(seed, id)
    const part = id < held ? "held" : deck[random(deck.length)] ?? "echo"
    const size = part === "held"
      ? pieceSize * (phases + 1)
      : part === "stall"
      ? stallSize
      : 8 + random(2 ** (random(200) === 0 ? 19 : 4 + random(10)))
    // An odd multiplier gives each of the first four million connections an offset of its own.
    const offset = Math.imul(id, 2654435761) & (offsets - 1)
    return { id, part, payload: pool.subarray(offset, offset + size), random }
  }
}

/** Whether `bytes` are exactly what the payload has at `offset`. */
export const matches = ({ payload }: Script, offset: number, bytes: Uint8Array): boolean =>
  payload.subarray(offset, offset + bytes.length).equals(bytes)
