/** The commands of the key-value server, on a Map of bounded size. */
import { bulk, error, integer, list, status } from "./resp.js"

const capacity = 64 * 1024 * 1024

/** What an entry counts for, with its share of the Map. */
const sizeOf = (key: string, value: string | undefined) => value === undefined ? 0 : key.length + value.length + 64

/** A new store, as a function from a command to its reply. */
export const makeStore = () => {
  const values = new Map<string, string>()
  let used = 0

  const set = (key: string, value: string, reply: string) => {
    const next = used - sizeOf(key, values.get(key)) + sizeOf(key, value)
    if (next > capacity) return error("the store is full")
    used = next
    values.set(key, value)
    return reply
  }

  const remove = (key: string) => {
    used -= sizeOf(key, values.get(key))
    return values.delete(key)
  }

  const increment = (key: string) => {
    const old = values.get(key) ?? "0"
    if (!/^-?\d{1,18}$/.test(old)) return error("value is not an integer or out of range")
    const next = BigInt(old) + 1n
    return set(key, String(next), integer(next))
  }

  const settings = new Map([["save", ""], ["appendonly", "no"]])

  return (name: string, args: ReadonlyArray<string>): string => {
    const [key = "", value = ""] = args
    const given = (count: number) => args.length === count
    if (name === "PING" && given(0)) return status("PONG")
    if (name === "ECHO" && given(1)) return bulk(key)
    if (name === "GET" && given(1)) return bulk(values.get(key))
    if (name === "SET" && given(2)) return set(key, value, status("OK"))
    if (name === "INCR" && given(1)) return increment(key)
    if (name === "DEL" && !given(0)) return integer(args.filter(remove).length)
    if (name === "DBSIZE" && given(0)) return integer(values.size)
    // redis-benchmark asks how the server persists.
    if (name === "CONFIG" && given(2) && key.toUpperCase() === "GET") {
      return list([...settings].filter(([setting]) => setting === value).flat())
    }
    return error(`no command '${name.slice(0, 64)}' takes ${args.length} arguments`)
  }
}
