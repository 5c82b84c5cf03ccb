import type { Effect, Option, Scope, Sink, Stream } from "#effect"
import type { Connection, Message, Network, Socket, SocketError as Errors } from "effect-sockets"
import { ControlMessage, Datagram } from "effect-sockets"
import { expectTypeOf, it } from "vitest"

declare const datagram: Datagram.Datagram
declare const socket: Socket.Socket
declare const message: Message.Message
declare const connection: Connection.Connection
type Opening = Network.Network | Scope.Scope

it("opening needs the network and a scope", () => {
  expectTypeOf(Datagram.bind(":0")).toEqualTypeOf<Effect.Effect<Datagram.SocketDatagram, Errors.BindError, Opening>>()
  expectTypeOf(Datagram.connect(":1")).toEqualTypeOf<
    Effect.Effect<Datagram.SocketDatagram, Errors.ConnectError, Opening>
  >()
})

it("only a batch can fail with WouldBlock, and only a single receive with UnexpectedEnd", () => {
  expectTypeOf(datagram.send("x")).toEqualTypeOf<Effect.Effect<void, Errors.SendError>>()
  expectTypeOf(datagram.sendMessages([message]))
    .toEqualTypeOf<Effect.Effect<Datagram.Sent, Errors.SendError | Errors.WouldBlock>>()
  expectTypeOf(datagram.receive).toEqualTypeOf<
    Effect.Effect<Message.Message, Errors.ReceiveError | Errors.UnexpectedEnd>
  >()
  expectTypeOf(datagram.receiveMessages())
    .toEqualTypeOf<Effect.Effect<ReadonlyArray<Message.Message>, Errors.ReceiveError | Errors.WouldBlock>>()
  expectTypeOf(datagram.messages).toEqualTypeOf<Stream.Stream<Message.Message, Errors.ReceiveError>>()
  expectTypeOf(datagram.sink).toEqualTypeOf<Sink.Sink<void, Message.Outgoing, never, Errors.SendError>>()
})

it("a receive that keeps descriptors needs a scope to own them", () => {
  expectTypeOf(socket.receiveMessage())
    .toEqualTypeOf<Effect.Effect<Message.Message, Errors.ReceiveError | Errors.UnexpectedEnd, Scope.Scope>>()
  expectTypeOf(ControlMessage.sendConnection(socket, connection))
    .toEqualTypeOf<Effect.Effect<void, Errors.SendError | Errors.OpenError>>()
})

it("a kind gives its own type of value", () => {
  expectTypeOf(ControlMessage.find(message, ControlMessage.timestamp)).toEqualTypeOf<Option.Option<bigint>>()
  expectTypeOf(ControlMessage.find(message, ControlMessage.credentials))
    .toEqualTypeOf<Option.Option<ControlMessage.Credentials>>()
})
