/** A measurement that has no peer to be compared with. */
export interface Figure {
  /** The work that was measured, as the first cell of a table's row. */
  readonly what: string
  readonly value: number
  /** Such as `µs`, `ms` or `messages/s`. */
  readonly unit: string
}
