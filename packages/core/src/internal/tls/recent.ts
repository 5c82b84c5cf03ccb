/** A map of bounded size, which forgets what was used longest ago. */
export class Recent<A> {
  private readonly entries = new Map<string, A>()

  constructor(private readonly capacity: number) {}

  get(key: string): A | undefined {
    const value = this.entries.get(key)
    if (value !== undefined) this.set(key, value)
    return value
  }

  set(key: string, value: A): void {
    const { entries } = this
    entries.delete(key)
    entries.set(key, value)
    for (const oldest of entries.keys()) {
      if (entries.size <= this.capacity) break
      entries.delete(oldest)
    }
  }

  delete(key: string): void {
    this.entries.delete(key)
  }
}
