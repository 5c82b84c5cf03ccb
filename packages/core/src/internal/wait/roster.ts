/** A member's place in a `Roster`. */
export interface Place<A> {
  readonly member: A
  index: number
}

/**
 * Members that come and go thousands of times a second, in no order. A long-lived `Set` would leave each of them in a
 * discarded table in V8's old generation, where they outlive their use until a full collection.
 */
export class Roster<A> {
  private readonly places: Array<Place<A>> = []

  add(member: A): Place<A> {
    const place = { member, index: this.places.length }
    this.places.push(place)
    return place
  }

  /** Call it once for a place. */
  remove(place: Place<A>): void {
    const last = this.places.pop()
    if (last !== undefined && last !== place) this.places[last.index = place.index] = last
  }

  /** A copy, so members may leave while it is walked. */
  get members(): Array<A> {
    return this.places.map(({ member }) => member)
  }
}
