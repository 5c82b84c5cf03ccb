/** Where things are, whether this runs compiled, from `build/bench`, or from its source. */
import { fileURLToPath } from "node:url"

export const fromSource: boolean = import.meta.url.endsWith(".ts")

/** A path, given from the repository's root. */
export const inRepository = (path: string): string =>
  fileURLToPath(new URL(`${fromSource ? "../../../.." : "../../.."}/${path}`, import.meta.url))

/** A module of this package, given from `src` with no extension. */
export const script = (name: string): string =>
  fileURLToPath(new URL(`../${name}.${fromSource ? "ts" : "js"}`, import.meta.url))
