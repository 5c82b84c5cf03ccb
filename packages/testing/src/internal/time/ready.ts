/** The tasks that can run now. They run first come, first served, unless a plan disturbs that. */
import type * as Context from "#effect/Context"
import type * as Fibers from "#effect/fibers"
import type { Dice } from "../dice.js"
import { Fifo } from "../fifo.js"
import { Timers } from "./timers.js"

export interface Task {
  readonly run: () => void
  /** That of the fiber that it goes on with. */
  readonly context: Context.Context<never> | undefined
}

export interface Preemption {
  readonly dice: Dice
  /** That a fiber loses its turn, before each of its steps. */
  readonly probability: number
  /**
   * Of the preempted fibers, the one that has taken the fewest steps since it woke goes first. Fibers that run the same
   * code then stay abreast, and meet between a check and its act. Otherwise each draws its rank, so that a few wait long.
   */
  readonly abreast: boolean
}

interface Preempted {
  readonly fiber: Fibers.AnyFiber
  readonly steps: number
}

/** A preempted fiber waits for at most this many other tasks, which may be polling for what it will do. */
const longestWait = 200

export class Ready {
  /** Chooses among the tasks. */
  order: Dice | undefined = undefined
  preemption: Preemption | undefined = undefined
  /** How often a fiber has been preempted. */
  preemptions = 0

  private readonly urgent = new Fifo<Task>()
  private readonly tasks = new Fifo<Task>()
  /** The preempted fibers, by rank. They go on when no other can run, since the other side of a race may be far off. */
  private readonly late = new Timers()
  private waited = 0
  private leaving: Preempted | undefined = undefined
  private resumed: Preempted & { readonly task: Task } | undefined = undefined

  get disturbed(): boolean {
    return this.order !== undefined || this.preemption !== undefined
  }

  add(task: Task): void {
    const { leaving, preemption } = this
    this.leaving = undefined
    if (leaving === undefined || preemption === undefined) return this.tasks.push(task)
    this.late.add(
      preemption.abreast ? leaving.steps : preemption.dice.next(),
      () => this.resumed = { ...leaving, task }
    )
  }

  /** The task runs before the next step of any fiber. */
  addUrgent(run: () => void): void {
    this.urgent.push({ run, context: undefined })
  }

  /** Whether the running fiber must give up its turn. */
  preempts(fiber: Fibers.AnyFiber): boolean {
    const { preemption, resumed } = this
    if (this.urgent.length > 0) return true
    if (preemption === undefined) return false
    const again = resumed?.fiber === fiber
    // Waking counts as a step, and so does the return from a yield.
    const steps = fiber.currentOpCount - (again ? 2 : 1)
    if (steps <= 0 || !preemption.dice.chance(preemption.probability)) return false
    this.leaving = { fiber, steps: steps + (again ? resumed.steps : 0) }
    this.preemptions++
    return true
  }

  take(): Task | undefined {
    const { order, tasks } = this
    this.resumed = undefined
    if (this.urgent.length > 0) return this.urgent.shift()
    const late = this.late.next
    if (late !== undefined && (tasks.length === 0 || ++this.waited > longestWait)) {
      this.waited = 0
      this.late.remove(late)
      late.run()
      return this.resumedTask()
    }
    if (order !== undefined && tasks.length > 1) tasks.swapFirst(order.below(tasks.length))
    return tasks.shift()
  }

  private resumedTask(): Task | undefined {
    return this.resumed?.task
  }
}
