import type { Script } from "./script.js"

const kept = 20

/** The first few things that went wrong. */
export class Faults {
  readonly all: Array<string> = []

  add(fault: string, script?: Script): void {
    if (this.all.length >= kept) return
    this.all.push(script === undefined ? fault : `connection ${script.id} (${script.part}): ${fault}`)
  }
}
