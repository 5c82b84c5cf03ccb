/** Memory that stays put, for structs that point at each other. Nothing in it outlives a system call. */
import type { Libc } from "../libc.js"

/** V8 keeps an array up to this size on its heap, and moving it out for a system call costs far more than a copy. */
export const onHeap = 64

/** Rounds up to the alignment of a pointer. Not with `&`, which would make a size of 2 GiB negative. */
export const aligned = (size: number): number => Math.ceil(size / 8) * 8

export const viewOf = (memory: Uint8Array): DataView => new DataView(memory.buffer, memory.byteOffset, memory.length)

export class Arena {
  readonly bytes: Uint8Array
  readonly words: Uint32Array
  private readonly longs: BigUint64Array
  // The address in halves, so that the hot path needs no bigint.
  private readonly low: number
  private readonly high: number

  constructor(private readonly libc: Libc, size: number) {
    const buffer = new ArrayBuffer(aligned(size))
    this.bytes = new Uint8Array(buffer)
    this.words = new Uint32Array(buffer)
    this.longs = new BigUint64Array(buffer)
    const address = libc.address(this.bytes)
    this.low = Number(address & 0xffffffffn)
    this.high = Number(address >> 32n)
  }

  getInt(at: number): number {
    return this.words[at >> 2] ?? 0
  }

  setInt(at: number, value: number): void {
    this.words[at >> 2] = value
  }

  /** Writes a `size_t`, or a null pointer. */
  setSize(at: number, value: number): void {
    this.words[at >> 2] = value
    this.words[(at >> 2) + 1] = value / 2 ** 32
  }

  /** Writes a pointer to an offset in this arena. */
  pointAt(at: number, offset: number): void {
    this.words[at >> 2] = this.low + offset
    this.words[(at >> 2) + 1] = this.high + (this.low + offset > 0xffffffff ? 1 : 0)
  }

  /** Writes a pointer to the caller's memory, which the caller keeps alive. */
  pointOut(at: number, view: Uint8Array): void {
    this.longs[at >> 3] = view.length === 0 ? 0n : this.libc.address(view)
  }
}
