import { expect, it } from "vitest"
import { makeSessions, Resumption, type Sessions } from "../../src/internal/tls/sessions.js"

const shown = { chain: [Uint8Array.of(1)], verdict: "Trusted" } as const
const offered = (sessions: Sessions, key: string) => new Resumption(sessions, key).offered

const handshake = (sessions: Sessions, key: string, holdsUntil = Infinity, ticket = Uint8Array.of(2)) => {
  const resumption = new Resumption(sessions, key)
  resumption.onTicket(ticket)
  resumption.pass(resumption.offered?.shown ?? shown, holdsUntil)
}

it("keeps the 256 sessions that were used last, if they fit in 32 KiB", () => {
  const sessions = makeSessions()
  for (let n = 0; n <= 256; n++) handshake(sessions, String(n))
  handshake(sessions, "large", Infinity, new Uint8Array(32 * 1024))
  expect(["0", "1", "256", "large"].map((key) => offered(sessions, key) !== undefined)).toEqual([
    false,
    true,
    true,
    false
  ])
})

it("offers no session whose peer was never passed, or whose verdict is out of date", () => {
  const sessions = makeSessions()
  new Resumption(sessions, "unjudged").onTicket(Uint8Array.of(2))
  handshake(sessions, "lapsed", Date.now())
  expect([offered(sessions, "unjudged"), offered(sessions, "lapsed")]).toEqual([undefined, undefined])
})

it("counts a session's life from its full handshake, and gives it two hours at most", () => {
  const sessions = makeSessions()
  const until = Date.now() + 60_000
  handshake(sessions, "short", until)
  handshake(sessions, "short", Infinity, Uint8Array.of(3))
  expect(offered(sessions, "short")).toMatchObject({ until, ticket: Uint8Array.of(3) })
  handshake(sessions, "long")
  expect(offered(sessions, "long")?.until).toBeLessThanOrEqual(Date.now() + 7_200_000)
})
