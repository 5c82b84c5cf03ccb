/** A queue that stays fast when it is long, which an array's `shift` does not. */
export class Fifo<A> {
  private items: Array<A | undefined> = []
  private start = 0

  get length(): number {
    return this.items.length - this.start
  }

  /** The item that is `index` places from the front. */
  at(index: number): A | undefined {
    return this.items[this.start + index]
  }

  push(item: A): void {
    this.items.push(item)
  }

  /** The first item and the one at `index` change places. */
  swapFirst(index: number): void {
    const { items, start } = this
    const first = items[start]
    items[start] = items[start + index]
    items[start + index] = first
  }

  shift(): A | undefined {
    const item = this.items[this.start]
    if (item === undefined) return undefined
    this.items[this.start++] = undefined
    if (this.start === this.items.length) this.clear()
    else if (this.start > 1024 && this.start > this.length) {
      this.items = this.items.slice(this.start)
      this.start = 0
    }
    return item
  }

  clear(): void {
    this.items.length = this.start = 0
  }
}
