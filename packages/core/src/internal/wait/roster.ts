/** A member's place in a `Roster`. Once it has left, the place holds on to nothing. */
export class Place<A> {
  next: Place<A> | undefined = undefined
  constructor(public member: A | undefined, public previous: Place<A> | undefined) {}
}

/**
 * Members that come and go thousands of times a second, in the order in which they came. A long-lived `Set` would leave
 * a chain of discarded tables in V8's old generation, from where they outlive their use until a full collection.
 */
export class Roster<A extends object> {
  private head: Place<A> | undefined = undefined
  private tail: Place<A> | undefined = undefined
  private count = 0

  get size(): number {
    return this.count
  }

  get oldest(): A | undefined {
    return this.head?.member
  }

  add(member: A): Place<A> {
    const place = new Place(member, this.tail)
    if (this.tail === undefined) this.head = place
    else this.tail.next = place
    this.count++
    return this.tail = place
  }

  /** Tells whether the member was still there. */
  remove(place: Place<A>): boolean {
    const { member, next, previous } = place
    if (member === undefined) return false
    if (previous === undefined) this.head = next
    else previous.next = next
    if (next === undefined) this.tail = previous
    else next.previous = previous
    place.member = place.next = place.previous = undefined
    this.count--
    return true
  }

  /** A copy, so members may come and go while it is walked. */
  get places(): Array<Place<A>> {
    const all: Array<Place<A>> = []
    for (let place = this.head; place !== undefined; place = place.next) all.push(place)
    return all
  }

  /** A copy too. */
  get members(): Array<A> {
    return this.places.map(({ member }) => member as A)
  }
}
