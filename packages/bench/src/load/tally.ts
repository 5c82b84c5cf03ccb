/** What a spell of load achieved. */
export interface Outcome {
  readonly operations: number
  readonly seconds: number
  /** The 99th percentile of the time from a request to the end of its reply, in microseconds. */
  readonly p99: number
}

/** How long past the end of a spell a reply may take. */
export const patienceMillis = 20_000

/** Counts operations and their latencies until a deadline. */
export class Tally {
  readonly deadline: number
  private readonly began = performance.now()
  private readonly latencies: Array<number> = []
  private operations = 0

  constructor(seconds: number) {
    this.deadline = this.began + seconds * 1000
  }

  /** Records operations that began at `since` and have just ended, and tells whether there is time for more. */
  record(since: number, operations = 1): boolean {
    const now = performance.now()
    this.operations += operations
    this.latencies.push(now - since)
    return now < this.deadline
  }

  finish(): Outcome {
    const seconds = (performance.now() - this.began) / 1000
    const sorted = Float64Array.from(this.latencies).sort()
    return { operations: this.operations, seconds, p99: (sorted[Math.floor(sorted.length * 0.99)] ?? NaN) * 1000 }
  }
}
