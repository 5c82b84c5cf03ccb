/** The explorer finds a bug that nobody has told it of. */
import { Console, Effect } from "effect"
import { Seeds } from "effect-sockets/testing"
import { buggy, scenario } from "../retry-bug/bank.js"

export const explorer = Effect.andThen(
  Console.log(
    "A client that retries its deposits passes its test. The explorer looks for faults under which it fails:\n"
  ),
  Effect.catchTag(Seeds.explore(scenario(buggy)), "SeedFailed", ({ message }) => Console.log(message))
)
