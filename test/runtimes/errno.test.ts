import { expect, it } from "@effect/vitest"
import koffi from "koffi"
import { existsSync } from "node:fs"
import { loadLibc } from "../../packages/node/src/internal/linux/libc.js"

const libc = await loadLibc()

it("a call's errno outlasts the failures of other code before it is read", () => {
  const chdir = koffi.load(null).func("int chdir(const char *)")
  expect(libc.close(-1)).toBe(-1)
  expect([existsSync("/dev/null/none"), chdir("/dev/null"), koffi.errno()]).toEqual([false, -1, koffi.os.errno.ENOTDIR])
  expect(libc.errno()).toBe("EBADF")
})

it("each failure has its own errno while the engine collects garbage and compiles", () => {
  const kept: Array<Uint8Array> = []
  const seen = new Set<string>()
  for (let index = 0; index < 100_000; index++) {
    kept[index % 10_000] = new Uint8Array(index % 50 === 0 ? 5000 : 8)
    seen.add(`close ${libc.close(-1)} ${libc.errno()}`).add(`epoll ${libc.epoll_create1(-1)} ${libc.errno()}`)
  }
  expect([...seen]).toEqual(["close -1 EBADF", "epoll -1 EINVAL"])
})
