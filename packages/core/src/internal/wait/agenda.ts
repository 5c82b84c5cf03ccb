/** Alarms in the order in which they are due: a binary heap from which any entry can be taken out. */

export interface Entry {
  readonly at: number
  /** Of two that are due together, the one with the lower number comes first. */
  readonly order: number
  /** Its place in the heap, or -1. */
  index: number
}

const precedes = (a: Entry, b: Entry): boolean => a.at < b.at || (a.at === b.at && a.order < b.order)

export class Agenda<A extends Entry> {
  private readonly heap: Array<A> = []

  get first(): A | undefined {
    return this.heap[0]
  }

  add(entry: A): void {
    this.settle(entry, this.heap.push(entry) - 1)
  }

  /** Tells whether the entry was there. */
  remove(entry: A): boolean {
    const { index } = entry
    if (index < 0) return false
    entry.index = -1
    const last = this.heap.pop()
    if (last !== undefined && last !== entry) this.settle(last, index)
    return true
  }

  /** Puts an entry in the gap at `index`, or as far above or below it as it belongs. */
  private settle(entry: A, index: number): void {
    const { heap } = this
    while (index > 0) {
      const parent = heap[(index - 1) >> 1]
      if (parent === undefined || !precedes(entry, parent)) break
      index = this.move(parent, index)
    }
    while (2 * index + 1 < heap.length) {
      const left = heap[2 * index + 1]
      const right = 2 * index + 2 < heap.length ? heap[2 * index + 2] : undefined
      const child = left !== undefined && right !== undefined && precedes(right, left) ? right : left
      if (child === undefined || !precedes(child, entry)) break
      index = this.move(child, index)
    }
    this.move(entry, index)
  }

  /** Gives the place that the entry had. */
  private move(entry: A, to: number): number {
    const from = entry.index
    this.heap[entry.index = to] = entry
    return from
  }
}
