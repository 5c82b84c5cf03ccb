/** Running a case: a fresh server for each contender in each round. */
import type { Case, Contender } from "./cases.js"
import type { Generator, Load } from "./load/main.js"
import { type Child, type Launch, start } from "./process/child.js"
import { inRepository, script } from "./process/paths.js"
import { launch, localIdentity } from "./servers/launch.js"
import type { Probe } from "./servers/probe.js"

export interface Settings extends Launch {
  readonly rounds: number
  readonly seconds: number
  readonly warmUp: number
  /** How many idle connections there are, where a case has them. */
  readonly idle: number
  /** Write each server's CPU profile to `build/profiles`. */
  readonly profile: boolean
}

/** One round of one contender. */
export interface Sample {
  /** Microseconds of CPU per operation, or bytes per idle connection. */
  readonly cost: number
  readonly traffic?: {
    readonly perSecond: number
    readonly p99: number
    /** CPU time over real time. */
    readonly busy: number
  }
}

export interface Result {
  readonly contender: Contender
  readonly samples: Array<Sample>
}

export interface CaseResult extends Case {
  readonly results: ReadonlyArray<Result>
}

interface Rig {
  readonly server: Child<Probe>
  readonly generator: Child<Generator>
  readonly port: number
}

const cpu = async ({ generator, port, server }: Rig, load: Load, settings: Settings): Promise<Sample> => {
  await generator.call("prepare", port, load, load.kind === "tls" ? localIdentity() : "")
  // Whole connections are few in a second and run much code, so V8 needs longer to compile it.
  await generator.call("run", settings.warmUp * (load.kind === "connect" ? 2 : 1))
  const before = await server.call("cpu")
  const { operations, p99, seconds } = await generator.call("run", settings.seconds)
  const micros = await server.call("cpu") - before
  return { cost: micros / operations, traffic: { perSecond: operations / seconds, p99, busy: micros / seconds / 1e6 } }
}

const memory = async ({ generator, port, server }: Rig, { idle }: Settings): Promise<Sample> => {
  // The first connections pay for compiled code and pools, which do not grow with the rest.
  await generator.call("hold", port, Math.ceil(idle / 10))
  const before = await server.call("memory")
  await generator.call("hold", port, idle)
  const after = await server.call("memory")
  return { cost: (after.resident - before.resident) / idle }
}

const sample = async (work: Case, contender: Contender, generator: Rig["generator"], settings: Settings) => {
  const profile = [
    "--cpu-prof",
    `--cpu-prof-dir=${inRepository("build/profiles")}`,
    `--cpu-prof-name=${work.name}-${contender.name}.cpuprofile`
  ]
  const server = launch(contender, {
    ...settings,
    flags: [...settings.flags ?? [], ...settings.profile ? profile : []]
  })
  try {
    const rig = { server, generator, port: Number(await server.firstOutput()) }
    if (contender.crowded === true) await generator.call("hold", rig.port, settings.idle)
    return await (work.load === undefined ? memory(rig, settings) : cpu(rig, work.load, settings))
  } catch (cause) {
    throw new Error(`${contender.name} failed in the case ${work.name}`, { cause })
  } finally {
    await server.stop()
  }
}

/** Memory takes long to measure and varies little, so it gets a third of the rounds. */
export const memoryRounds = ({ rounds }: Settings): number => Math.ceil(rounds / 3)

/** Measures every contender. Each round reverses the order, so that a drift of the machine favours nobody. */
export const measure = async (work: Case, settings: Settings): Promise<CaseResult> => {
  const results = work.contenders.map((contender): Result => ({ contender, samples: [] }))
  const rounds = work.load === undefined ? memoryRounds(settings) : settings.rounds
  const generator = start<Generator>(script("load/main"))
  try {
    for (let round = 0; round < rounds; round++) {
      for (const { contender, samples } of round % 2 === 0 ? results : results.toReversed()) {
        samples.push(await sample(work, contender, generator, settings))
        await generator.call("release")
      }
    }
  } finally {
    await generator.stop()
  }
  return { ...work, results }
}
