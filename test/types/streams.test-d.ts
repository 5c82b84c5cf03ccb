import { type Duration, Effect, type Option, type Scope, type Sink, type Stream } from "#effect"
import {
  type Address,
  type Condition,
  Connection,
  Framing,
  type Network,
  Socket,
  type SocketError
} from "effect-sockets"
import { describe, expectTypeOf, it } from "vitest"

/** An Effect's result, the tags of its errors, and its requirements. */
declare const shape: <A, E extends { readonly _tag: string }, R>(effect: Effect.Effect<A, E, R>) => [A, E["_tag"], R]
declare const streamShape: <A, E extends { readonly _tag: string }, R>(
  stream: Stream.Stream<A, E, R>
) => [A, E["_tag"], R]
declare const socket: Socket.Socket
declare const connection: Connection.Connection
declare const buffer: Uint8Array

// Spelt out, so that a family which gains a member fails here.
type Open = "InvalidArgument" | "PermissionDenied" | "TooManyOpenFiles" | "Unsupported" | "SystemFailure"
type Bind = Open | "AddressInUse" | "AddressNotAvailable" | "Closed" | "PathNotFound"
type Accept = "Closed" | "InvalidArgument" | "TimedOut" | "TooManyOpenFiles" | "Unsupported" | "SystemFailure"
type Unreachable = "ConnectionRefused" | "HostUnreachable" | "NetworkUnreachable"
type Connect = Bind | Unreachable | "ConnectionReset" | "TimedOut"
type Misuse = "InvalidArgument" | "NotConnected" | "Unsupported"
type Setting = Misuse | "AddressNotAvailable" | "Closed" | "PermissionDenied" | "SystemFailure"
type Wait = "Closed" | "TimedOut"
type Read = Wait | "ConnectionReset" | "TlsFailed" | "SystemFailure"
type Write = Read | "BrokenPipe" | "WriteInterrupted"
type Receive = Read | Unreachable | Misuse
type Send = Receive | Write | "AddressNotAvailable" | "MessageTooLarge" | "PathNotFound" | "PermissionDenied"
type Frame = Read | "FrameTooLarge" | "InvalidArgument" | "UnexpectedEnd"
type Resolve = "InvalidArgument" | "NameNotFound" | "ResolverFailure"
type Proxy = "ProxyAuthFailed" | "ProxyFailed" | "ProxyNeedsAuth" | "ProxyNotAllowed"
type Tls = Read | "BadCertificate" | "InvalidArgument"

describe("the error families", () => {
  it("have exactly their members", () => {
    expectTypeOf<SocketError.OpenError["_tag"]>().toEqualTypeOf<Open>()
    expectTypeOf<SocketError.BindError["_tag"]>().toEqualTypeOf<Bind>()
    expectTypeOf<SocketError.AcceptError["_tag"]>().toEqualTypeOf<Accept>()
    expectTypeOf<SocketError.ConnectError["_tag"]>().toEqualTypeOf<Connect>()
    expectTypeOf<SocketError.OptionError["_tag"]>().toEqualTypeOf<Setting>()
    expectTypeOf<SocketError.WaitError["_tag"]>().toEqualTypeOf<Wait>()
    expectTypeOf<SocketError.ReadError["_tag"]>().toEqualTypeOf<Read>()
    expectTypeOf<SocketError.WriteError["_tag"]>().toEqualTypeOf<Write>()
    expectTypeOf<SocketError.ReceiveError["_tag"]>().toEqualTypeOf<Receive>()
    expectTypeOf<SocketError.SendError["_tag"]>().toEqualTypeOf<Send>()
    expectTypeOf<SocketError.FrameError["_tag"]>().toEqualTypeOf<Frame>()
    expectTypeOf<SocketError.ResolveError["_tag"]>().toEqualTypeOf<Resolve>()
    expectTypeOf<SocketError.ProxyError["_tag"]>().toEqualTypeOf<Proxy>()
    expectTypeOf<SocketError.TlsError["_tag"]>().toEqualTypeOf<Tls>()
    expectTypeOf<SocketError.DialError["_tag"]>().toEqualTypeOf<Connect | Resolve | Proxy | Tls>()
  })

  it("together hold every class", () => {
    expectTypeOf<SocketError.SocketError["_tag"]>().toEqualTypeOf<
      Exclude<keyof typeof SocketError, "is" | "isTransient">
    >()
  })

  it("lose a member that is caught, and give its own fields", () => {
    const caught = Effect.catchTag(Framing.lines(connection).write(""), "FrameTooLarge", (e) => Effect.succeed(e.size))
    expectTypeOf(shape(caught)).toEqualTypeOf<[void | number, Write | "InvalidArgument", never]>()
  })
})

describe("Socket", () => {
  it("needs a network and a scope only to be opened, and a scope to accept", () => {
    type Needs = Network.Network | Scope.Scope
    expectTypeOf(shape(Socket.make({ family: "ipv4" }))).toEqualTypeOf<[Socket.Socket, Open, Needs]>()
    expectTypeOf(shape(Socket.fromFd(3))).toEqualTypeOf<[Socket.Socket, Open, Needs]>()
    expectTypeOf(shape(Socket.pair())).toEqualTypeOf<[readonly [Socket.Socket, Socket.Socket], Open, Needs]>()
    expectTypeOf(shape(socket.accept)).toEqualTypeOf<[Socket.Socket, Accept, Scope.Scope]>()
    expectTypeOf(shape(socket.tryAccept)).toEqualTypeOf<[Socket.Socket, Accept | "WouldBlock", Scope.Scope]>()
  })

  it("has WouldBlock only in the forms that do not wait", () => {
    expectTypeOf(shape(socket.bind(""))).toEqualTypeOf<[void, Bind, never]>()
    expectTypeOf(shape(socket.listen())).toEqualTypeOf<[void, Bind, never]>()
    expectTypeOf(shape(socket.connect(""))).toEqualTypeOf<[void, Connect, never]>()
    expectTypeOf(shape(socket.startConnect(""))).toEqualTypeOf<[boolean, Connect | "WouldBlock", never]>()
    expectTypeOf(shape(socket.finishConnect)).toEqualTypeOf<[void, Connect, never]>()
    expectTypeOf(shape(socket.send(""))).toEqualTypeOf<[number, Send, never]>()
    expectTypeOf(shape(socket.trySend(""))).toEqualTypeOf<[number, Send | "WouldBlock", never]>()
    expectTypeOf(shape(socket.receive(buffer))).toEqualTypeOf<[number, Receive, never]>()
    expectTypeOf(shape(socket.tryReceive(buffer))).toEqualTypeOf<[number, Receive | "WouldBlock", never]>()
  })

  it("gives each option its own type", () => {
    expectTypeOf(shape(socket.getOption("noDelay"))).toEqualTypeOf<[boolean, Setting, never]>()
    expectTypeOf(shape(socket.getOption("ttl"))).toEqualTypeOf<[number, Setting, never]>()
    expectTypeOf(shape(socket.getOption("linger"))).toEqualTypeOf<[Duration.Duration, Setting, never]>()
    expectTypeOf(shape(socket.setOptions({ linger: "1 second" }))).toEqualTypeOf<[void, Setting, never]>()
    expectTypeOf<{ noDelay: number }>().not.toExtend<Socket.Options>()
    expectTypeOf(shape(socket.localAddress)).toEqualTypeOf<[Address.Address, Setting, never]>()
    expectTypeOf(shape(socket.shutdown("both"))).toEqualTypeOf<[void, Setting, never]>()
    expectTypeOf(shape(socket.setTimeout(1))).toEqualTypeOf<[void, "InvalidArgument", never]>()
  })

  it("cannot fail to check a condition or to close", () => {
    type Held = Condition.Condition
    expectTypeOf(shape(socket.conditionCheck("either"))).toEqualTypeOf<[Held, never, never]>()
    expectTypeOf(shape(socket.conditionWait("either"))).toEqualTypeOf<[Held, Wait | "InvalidArgument", never]>()
    expectTypeOf(streamShape(socket.conditions("either"))).toEqualTypeOf<[Held, "Closed", never]>()
    for (const ending of [socket.close, socket.abort, socket.release, connection.close]) {
      expectTypeOf(ending).toEqualTypeOf<Effect.Effect<void>>()
    }
  })
})

describe("Connection", () => {
  it("reads with read errors only, and requires nothing", () => {
    expectTypeOf(shape(connection.read)).toEqualTypeOf<[Option.Option<Uint8Array>, Read, never]>()
    expectTypeOf(shape(connection.readInto(buffer))).toEqualTypeOf<[number, Read, never]>()
    expectTypeOf(shape(connection.readExactly(1)))
      .toEqualTypeOf<[Uint8Array, Read | "UnexpectedEnd" | "InvalidArgument", never]>()
    expectTypeOf(shape(connection.readable)).toEqualTypeOf<[void, Wait, never]>()
    expectTypeOf(streamShape(connection.stream)).toEqualTypeOf<[Uint8Array, Read, never]>()
  })

  it("writes with write errors only, and requires nothing", () => {
    expectTypeOf(shape(connection.write(""))).toEqualTypeOf<[void, Write, never]>()
    expectTypeOf(shape(connection.writeAll([buffer, ""]))).toEqualTypeOf<[void, Write, never]>()
    expectTypeOf(shape(connection.endWrite)).toEqualTypeOf<[void, Write, never]>()
    expectTypeOf(shape(Connection.pipe(connection, connection))).toEqualTypeOf<[void, Write, never]>()
    expectTypeOf(connection.sink).toEqualTypeOf<Sink.Sink<void, Uint8Array | string, never, SocketError.WriteError>>()
  })

  it("has plain addresses, and comes from a socket with no scope", () => {
    expectTypeOf(connection.remoteAddress).toEqualTypeOf<Address.Address>()
    expectTypeOf(shape(Connection.fromSocket(socket)))
      .toEqualTypeOf<[Connection.Connection, "Closed" | "InvalidArgument" | "NotConnected", never]>()
  })
})

describe("Framing", () => {
  it("gives text for lines, and bytes for the others", () => {
    expectTypeOf(Framing.lines(connection)).toEqualTypeOf<Framing.Framed<string>>()
    expectTypeOf(Framing.delimited(connection, "\0")).toEqualTypeOf<Framing.Framed<Uint8Array>>()
    expectTypeOf(Framing.lengthPrefixed(connection)).toEqualTypeOf<Framing.Framed<Uint8Array>>()
  })

  it("adds only its own errors to the connection's", () => {
    const lines = Framing.lines(connection)
    type Refused = Write | "FrameTooLarge" | "InvalidArgument"
    expectTypeOf(shape(lines.read)).toEqualTypeOf<[Option.Option<string>, Frame, never]>()
    expectTypeOf(shape(lines.readable)).toEqualTypeOf<[void, Read | "InvalidArgument", never]>()
    expectTypeOf(streamShape(lines.stream)).toEqualTypeOf<[string, Frame, never]>()
    expectTypeOf(shape(lines.write(""))).toEqualTypeOf<[void, Refused, never]>()
    expectTypeOf(shape(lines.writeAll([""]))).toEqualTypeOf<[void, Refused, never]>()
    expectTypeOf(lines.sink).toEqualTypeOf<Sink.Sink<void, Uint8Array | string, never, SocketError.FrameWriteError>>()
  })
})
