/** Timers in order of deadline and, among equal deadlines, of creation: a binary heap. */

/** Times and durations inside the simulator are whole microseconds, so that no sum is ever rounded. */
export type Micros = number

export const millisecond: Micros = 1000
export const second: Micros = 1_000_000

export interface Timer {
  readonly at: Micros
  readonly sequence: number
  readonly run: () => void
  /** The place in the heap, or -1 once it has left. */
  index: number
}

const before = (a: Timer, b: Timer): boolean => a.at < b.at || (a.at === b.at && a.sequence < b.sequence)

export class Timers {
  private readonly heap: Array<Timer> = []
  private sequence = 0

  get next(): Timer | undefined {
    return this.heap[0]
  }

  add(at: Micros, run: () => void): Timer {
    const timer = { at, sequence: this.sequence++, run, index: -1 }
    this.settle(timer, this.heap.length)
    return timer
  }

  /** A timer that has left already is ignored. */
  remove(timer: Timer): void {
    if (timer.index < 0) return
    const last = this.heap.pop()
    if (last !== undefined && last !== timer) this.settle(last, timer.index)
    timer.index = -1
  }

  /** Moves the hole at `index` up or down to where `timer` belongs, and fills it. */
  private settle(timer: Timer, index: number): void {
    const { heap } = this
    for (;;) {
      const parent = index > 0 ? heap[(index - 1) >> 1] : undefined
      const left = heap[2 * index + 1]
      const right = heap[2 * index + 2]
      const child = left !== undefined && right !== undefined && before(right, left) ? right : left
      const other = parent !== undefined && before(timer, parent)
        ? parent
        : child !== undefined && before(child, timer)
        ? child
        : undefined
      if (other === undefined) break
      const hole = other.index
      heap[other.index = index] = other
      index = hole
    }
    heap[timer.index = index] = timer
  }
}
