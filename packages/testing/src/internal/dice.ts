/**
 * Random numbers that are the same on both majors of Effect and in every release, since stored plans hold their seeds.
 * The generator is a Weyl sequence through MurmurHash3's final mix.
 */
const mix = (value: number): number => {
  const once = Math.imul(value ^ value >>> 16, 0x85ebca6b)
  const twice = Math.imul(once ^ once >>> 13, 0xc2b2ae35)
  return (twice ^ twice >>> 16) >>> 0
}

export class Dice {
  private state: number

  /** One seed gives unrelated numbers for each `purpose`. */
  constructor(seed: number, purpose: number) {
    this.state = mix(mix(mix(purpose) ^ Math.floor(seed / 2 ** 32)) ^ seed)
  }

  /** From 0 up to, and not including, 1. */
  next(): number {
    return mix(this.state = this.state + 0x9e3779b9 | 0) / 2 ** 32
  }

  chance(probability: number): boolean {
    return this.next() < probability
  }

  /** A whole number from 0 up to, and not including, `limit`. */
  below(limit: number): number {
    return Math.floor(this.next() * limit)
  }

  between(low: number, high: number): number {
    return low + this.next() * (high - low)
  }

  /** Each order of magnitude is as likely as any other. */
  spread(low: number, high: number): number {
    return low * (high / low) ** this.next()
  }

  oneOf<A>(items: readonly [A, ...Array<A>]): A {
    return this.pick(items) ?? items[0]
  }

  pick<A>(items: ReadonlyArray<A>): A | undefined {
    return items[this.below(items.length)]
  }
}
