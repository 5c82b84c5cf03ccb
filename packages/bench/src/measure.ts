/** Running a case: a fresh server for each contender in each round. */
import type { Case, Contender } from "./cases.js"
import type { Generator, Load } from "./load/main.js"
import type { Outcome } from "./load/tally.js"
import { type Child, type Launch, start } from "./process/child.js"
import { inRepository, script } from "./process/paths.js"
import { launch, localIdentity, type Major, portOf } from "./servers/launch.js"
import type { Probe } from "./servers/probe.js"

export interface Settings extends Launch {
  readonly major: Major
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
  }
}

export interface Result {
  readonly contender: Contender
  readonly samples: Array<Sample>
}

export interface CaseResult extends Case {
  readonly results: ReadonlyArray<Result>
}

/** A server, and a process of its own that loads it. */
interface Rig {
  readonly result: Result
  readonly server: Child<Probe>
  readonly generator: Child<Generator>
  readonly port: number
}

/** A shared machine changes speed from one second to the next, so the servers of a round take short turns. */
const turns = 6

const blaming = <A>({ contender }: Result, work: Case, step: Promise<A>): Promise<A> =>
  step.catch((cause: unknown) => {
    throw new Error(`${contender.name} failed in the case ${work.name}`, { cause })
  })

const alternating = <A>(all: ReadonlyArray<A>, index: number): ReadonlyArray<A> =>
  index % 2 === 0 ? all : all.toReversed()

const spell = ({ generator, server }: Rig, { clients, kind }: Load, seconds: number): Promise<Outcome> =>
  kind === "dial" ? server.call("dial", clients, seconds) : generator.call("run", seconds)

/** Whole connections are few in a second and run much code, so V8 needs longer to compile it. wrk closes its own only as it ends. */
const warmUps: Partial<Record<Load["kind"], number>> = { connect: 5, dial: 5, handshake: 5, wrk: 3 }

const warmUp = async (rig: Rig, load: Load, settings: Settings): Promise<void> => {
  const { generator, port, result: { contender } } = rig
  if (contender.crowded === true) await generator.call("hold", port, settings.idle)
  if (load.kind !== "dial") await generator.call("prepare", port, load, contender.form === "tls" ? localIdentity() : "")
  for (let left = warmUps[load.kind] ?? 1; left > 0; left--) await spell(rig, load, settings.warmUp)
}

const cpu = async (rigs: ReadonlyArray<Rig>, work: Case, load: Load, settings: Settings): Promise<void> => {
  for (const rig of rigs) await blaming(rig.result, work, warmUp(rig, load, settings))
  const tallies = await Promise.all(
    rigs.map(async (rig) => ({ rig, before: await rig.server.call("cpu"), outcomes: [] as Array<Outcome> }))
  )
  // wrk connects anew for each turn, and it is the requests that are to be measured.
  const seconds = settings.seconds * (load.kind === "wrk" ? 15 : 1) / turns
  for (let turn = 0; turn < turns; turn++) {
    for (const { outcomes, rig } of alternating(tallies, turn)) {
      outcomes.push(await blaming(rig.result, work, spell(rig, load, seconds)))
    }
  }
  for (const { before, outcomes, rig } of tallies) {
    // Work that a server puts off until after its turn counts too.
    const micros = await rig.server.call("cpu") - before
    const total = (key: keyof Outcome): number => outcomes.reduce((sum, outcome) => sum + outcome[key], 0)
    const [operations, seconds] = [total("operations"), total("seconds")]
    const traffic = { perSecond: operations / seconds, p99: total("p99") / turns }
    rig.result.samples.push({ cost: micros / operations, traffic })
  }
}

const memory = async ({ generator, port, result, server }: Rig, { idle }: Settings): Promise<void> => {
  // The first connections pay for compiled code and pools, which do not grow with the rest.
  await generator.call("hold", port, Math.ceil(idle / 10))
  const before = await server.call("memory")
  await generator.call("hold", port, idle)
  const after = await server.call("memory")
  result.samples.push({ cost: (after.resident - before.resident) / idle })
}

const flagsFor = (work: Case, { name }: Contender, { flags = [], profile }: Settings): ReadonlyArray<string> => [
  // V8 would take a server that waits for its turn for an idle one, and shrink its heap.
  "--no-memory-reducer",
  ...flags,
  ...profile
    ? [
      "--cpu-prof",
      `--cpu-prof-dir=${inRepository("build/profiles")}`,
      `--cpu-prof-name=${work.name}-${name}.cpuprofile`
    ]
    : []
]

const round = async (work: Case, results: ReadonlyArray<Result>, settings: Settings): Promise<void> => {
  const children: Array<Child<Probe> | Child<Generator>> = []
  try {
    const echo: Contender | undefined = work.backend &&
      { name: "backend", label: "", library: "node", form: work.backend }
    const rigs = await Promise.all(results.map(async (result): Promise<Rig> => {
      // One each, so that no contender meets another's closed connections.
      const backend = echo && launch(echo, "self", { major: settings.major })
      if (backend !== undefined) children.push(backend)
      const flags = flagsFor(work, result.contender, settings)
      const server = launch(result.contender, backend === undefined ? 0 : await portOf(backend), { ...settings, flags })
      const generator = start<Generator>(script("load/main"))
      children.push(server, generator)
      return { result, server, generator, port: await blaming(result, work, portOf(server)) }
    }))
    if (work.load !== undefined) await cpu(rigs, work, work.load, settings)
    else for (const rig of rigs) await blaming(rig.result, work, memory(rig, settings))
  } finally {
    await Promise.all(children.map((child) => child.stop()))
  }
}

/** Memory takes long to measure and varies little, so it gets a third of the rounds. */
export const memoryRounds = ({ rounds }: Settings): number => Math.ceil(rounds / 3)

/** Measures every contender. Each round reverses the order, so that a drift of the machine favours nobody. */
export const measure = async (work: Case, settings: Settings): Promise<CaseResult> => {
  const results = work.contenders.map((contender): Result => ({ contender, samples: [] }))
  const rounds = work.load === undefined ? memoryRounds(settings) : settings.rounds
  for (let index = 0; index < rounds; index++) await round(work, alternating(results, index), settings)
  return { ...work, results }
}
