/** Checks on command-line values. */

/** Prints what is wrong, and exits. */
export const refuse = (problem: string): never => {
  console.error(`${problem}. See --help.`)
  return process.exit(2)
}

/** The number that a flag gives, which must be `least` or more, or `fallback` if it is absent. */
export const numeric = (flag: string, text: string | undefined, fallback: number, least: number): number => {
  if (text === undefined) return fallback
  const value = Number(text)
  return Number.isFinite(value) && value >= least ? value : refuse(`--${flag} needs ${least} or more, not "${text}"`)
}

/** The names that a flag lists with commas, or all that are known if it is absent. */
export const chosen = <A extends string>(flag: string, text: string | undefined, known: ReadonlyArray<A>): Array<A> =>
  text?.split(",").map((name) =>
    known.find((each) => each === name) ?? refuse(`--${flag} takes ${known.join(", ")}; not "${name}"`)
  ) ?? [...known]
