import { expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"
import { C, epollEvent, moreErrors, structs } from "../../packages/node/src/internal/linux/abi.js"
import { peer } from "./support/peers.js"

const headers =
  "errno fcntl limits net/if netinet/in netinet/tcp netinet/udp poll stddef sys/epoll sys/ioctl sys/socket sys/un time"
    .split(" ")

/** A C file that compiles only if every entry of the table is right. */
const assertions = (layouts: Record<string, Record<string, number>>, constants: Record<string, number>) =>
  [
    "#define _GNU_SOURCE",
    ...headers.map((name) => `#include <${name}.h>`),
    "#include <linux/sock_diag.h>",
    ...[
      "sizeof(int) == 4 && sizeof(void *) == 8 && sizeof(size_t) == 8 && sizeof(socklen_t) == 4",
      "__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__",
      ...Object.entries(constants).map(([name, value]) => `(unsigned) ${name} == ${value}u`),
      ...Object.entries(layouts).flatMap(([name, fields]) =>
        Object.entries(fields).map(([field, value]) =>
          `${field === "size" ? `sizeof(struct ${name})` : `offsetof(struct ${name}, ${field})`} == ${value}`
        )
      )
    ].map((claim) => `_Static_assert(${claim}, "${claim}");`)
  ].join("\n")

// musl has no kernel headers of its own.
const kernelHeaders = ["-idirafter", "/usr/include", "-idirafter", "/usr/include/x86_64-linux-gnu"]

it.each(
  [
    ["x64", "glibc", "x86_64-linux-gnu-gcc", "gcc", []],
    ["arm64", "glibc", "aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu libc6-dev-arm64-cross", []],
    ["x64", "musl", "musl-gcc", "musl-tools", kernelHeaders]
  ] as const
)("every constant and layout matches the headers of %s with %s", (arch, _, compiler, packages, flags) => {
  const compile = (input: string) =>
    spawnSync(peer(compiler, packages), [...flags, "-fsyntax-only", "-x", "c", "-"], { input, encoding: "utf8" })
  const right = compile(assertions({ ...structs, epoll_event: epollEvent[arch] }, { ...C, ...moreErrors }))
  expect([right.status, right.stderr]).toEqual([0, ""])
  const wrong = compile(assertions({ epoll_event: epollEvent[arch === "x64" ? "arm64" : "x64"] }, {}))
  expect(wrong.stderr).toContain("static assertion failed")
})
