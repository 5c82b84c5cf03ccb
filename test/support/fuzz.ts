/** Parameters for every property test: quick and fixed by default, long with FUZZ_RUNS, and another seed with FUZZ_SEED. */
export const fuzz = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 200),
  seed: Number(process.env.FUZZ_SEED ?? 1)
}
