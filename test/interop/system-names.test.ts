/** The default resolver against Node, each time on a machine of the test's making: its own files, addresses and DNS. */
import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { start, temporaryDirectory } from "../support/processes.js"
import { peer } from "./support/peers.js"
import type { Report, Task } from "./support/system-dials.js"

interface Machine extends Task {
  readonly hosts?: string
  readonly resolv?: string
  readonly gai?: string
  /** Arguments of `ip`, run once loopback is up. */
  readonly ip?: ReadonlyArray<string>
  readonly flags?: ReadonlyArray<string>
}

const dualStack = ["address add 10.0.0.1/24 dev lo", "address add fd00::1/64 dev lo", "address add fd00::2/64 dev lo"]

const on = ({ flags = [], gai = "", hosts = "", ip = dualStack, resolv = "", ...task }: Machine) =>
  Effect.gen(function*() {
    const directory = yield* temporaryDirectory
    const files = {
      hosts,
      "resolv.conf": `nameserver 127.0.0.1\n${resolv}\n`,
      "gai.conf": gai,
      "nsswitch.conf": "hosts: files dns\n"
    }
    for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text)
    const script = [
      ...Object.keys(files).map((name) => `mount --bind "$0/${name}" /etc/${name}`),
      ...["link set lo up", ...ip].map((command) => `ip ${command}`),
      `exec "$@"`
    ].join(" && ")
    const child = yield* start(peer("unshare", "util-linux"), [
      ...["--net", "--mount", "--propagation", "private", "sh", "-c", script, directory],
      ...[process.execPath, ...flags, "--import", "tsx", "test/interop/support/system-dials.ts", JSON.stringify(task)]
    ])
    expect(yield* child.exit, child.output()).toBe(0)
    return JSON.parse(child.output()) as Report
  })

/** Each driver reaches what Node does, which is what the test expects, and asks DNS the same questions. */
const agrees = (machine: Omit<Machine, "names">, expected: Record<string, string>) =>
  Effect.map(on({ ...machine, names: Object.keys(expected) }), (report) => {
    for (const [name, reached] of Object.entries(expected)) {
      const { native, node, portable } = report[name]!
      expect({ name, reached: node?.reached, native, portable }).toEqual({
        name,
        reached,
        native: node,
        portable: node
      })
    }
    return report
  })

const both = { A: ["10.0.0.1"], AAAA: ["fd00::1"] }

it.scopedLive.each([{ ip: dualStack }, { ip: [] }])(
  "lets the hosts file answer for both families: $ip",
  ({ ip }) =>
    Effect.gen(function*() {
      const report = yield* agrees({
        ip,
        hosts:
          "127.0.0.2 api.test alias\n::1 six.test\n127.0.0.3 quiet.test\n127.0.0.4 localhost\n127.0.0.5 dual\n::1 dual\n",
        zone: { "api.test": both, "six.test": both, "quiet.test": { A: "silent", AAAA: "silent" } },
        everyWay: true
      }, {
        "api.test": "127.0.0.2",
        "API.Test": "127.0.0.2",
        alias: "127.0.0.2",
        "six.test": "::1",
        "quiet.test": "127.0.0.3",
        localhost: "127.0.0.4",
        dual: "::1",
        "missing.test": "NameNotFound"
      })
      expect(report["api.test"]?.resolve).toEqual({ reached: "127.0.0.2", queries: [] })
      expect(report.dual?.resolve?.reached).toBe("127.0.0.5 ::1")
    })
)

it.scopedLive("stops at the first search domain that has either family", () =>
  agrees(
    {
      resolv: "search a.test b.test\noptions ndots:2",
      zone: {
        "db.a.test": { A: ["127.0.0.2"] },
        "db.b.test": { AAAA: ["::1"] },
        "web.a.test": { AAAA: ["fd00::2"] },
        "web.b.test": both,
        "x.test": { A: ["127.0.0.3"] },
        "x.test.b.test": { A: ["127.0.0.4"] }
      }
    },
    { db: "127.0.0.2", web: "fd00::2", "x.test": "127.0.0.4", "x.test.": "127.0.0.3" }
  ))

it.scopedLive.each([
  { gai: "precedence ::ffff:0:0/96 100\n", reached: "10.0.0.1" },
  { gai: "precedence ::ffff:0:0/96 1\nprecedence ::/0 40\n", reached: "fd00::1" },
  {
    gai: "precedence ::ffff:0:0/96 1\nprecedence ::/0 40\n",
    flags: ["--dns-result-order=ipv4first"],
    reached: "10.0.0.1"
  }
])(
  "follows the order of the system and of Node: %j",
  ({ reached, ...machine }) => agrees({ ...machine, zone: { "a.test": both } }, { "a.test": reached })
)

it.scopedLive("races on past the addresses that refuse", () =>
  agrees(
    { listen: "10.0.0.1", zone: { "a.test": { A: ["10.0.0.1"], AAAA: ["fd00::1", "fd00::2"] } } },
    { "a.test": "10.0.0.1" }
  ))

it.scopedLive("does not wait for AAAA on a network with no IPv6, and still reaches ::1", () =>
  Effect.gen(function*() {
    const links = [
      "link add one type veth peer name two",
      ...["one", "two"].map((name) => `link set ${name} addrgenmode none`)
    ]
    const { "a.test": a, ...six } = yield* on({
      ip: [...links, "address add 10.0.0.1/24 dev one", "link set one up", "link set two up"],
      hosts: "::1 listed.test\n",
      zone: { "a.test": { A: ["10.0.0.1"], AAAA: "silent" }, "six.test": { AAAA: ["::1"] } },
      names: ["a.test", "listed.test", "six.test"]
    })
    const outcome = { reached: "10.0.0.1", queries: ["A a.test"] }
    expect(a).toEqual({ node: outcome, native: outcome, portable: outcome })
    expect(Object.values(six).map(({ native }) => native?.reached)).toEqual(["::1", "::1"])
  }))

it.scopedLive("keeps the search list off SRV targets, also behind a wrapper, and DNS off localhost", () =>
  Effect.gen(function*() {
    const expected = {
      "_a._tcp.corp.test": "127.0.0.2",
      "_gone._tcp.corp.test": "NameNotFound",
      "_listed._tcp.corp.test": "127.0.0.3",
      "_local._tcp.corp.test": "::1",
      "app.localhost": "::1",
      "A.b.LocalHost.": "::1",
      "pinned.localhost": "127.0.0.4",
      "_none._tcp.app.localhost": "NameNotFound"
    }
    const report = yield* on({
      hosts: "127.0.0.3 listed.test # gone.test\n127.0.0.4 pinned.localhost\n127.0.0.5 app.localhost.test\n",
      resolv: "search corp.test\noptions ndots:5",
      zone: {
        ...Object.fromEntries(
          ["a.example.test", "gone.test", "listed.test"].map((name) => [`${name}.corp.test`, both])
        ),
        "a.example.test": { A: ["127.0.0.2"] },
        "_a._tcp.corp.test": { SRV: ["a.example.test"] },
        "_gone._tcp.corp.test": { SRV: ["gone.test"] },
        "_listed._tcp.corp.test": { SRV: ["listed.test"] },
        "_local._tcp.corp.test": { SRV: ["db.localhost"] }
      },
      names: Object.keys(expected),
      everyWay: true
    })
    for (const [name, reached] of Object.entries(expected)) {
      const { native, portable, wrapped = native } = report[name]!
      for (const outcome of [native, portable, wrapped]) {
        expect(outcome?.reached, name).toBe(reached)
        expect(outcome?.queries.filter((query) => /^A.*corp\.test$|localhost/.test(query)), name).toEqual([])
      }
    }
  }))
