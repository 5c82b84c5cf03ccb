/**
 * The releases whose promises are kept, and the few lines of each that a corrected result or an addition has outdated.
 * Nothing else belongs here: any other failure of `npm run test:released` is a program that no longer works.
 */

/** Lines that have left a declaration of the API report, although every program that used it still compiles. */
export interface OutdatedLines {
  /** Such as `Framing.lines`. */
  readonly declaration: string
  readonly lines: ReadonlyArray<string>
  readonly reason: string
}

/** An assertion of a conformance test, and what stands in its place. The rest of the test still has to pass. */
export interface OutdatedAssertion {
  /** In `test/conformance`. */
  readonly file: string
  /** The name of a test that fails without this entry, or a part of it. */
  readonly test: string
  /** Text that the file holds exactly once. */
  readonly was: string
  readonly now: string
  readonly reason: string
}

export interface Release {
  readonly version: string
  readonly commit: string
  readonly report: ReadonlyArray<OutdatedLines>
  readonly assertions: ReadonlyArray<OutdatedAssertion>
}

const alsoHttp2 = "It also takes a server of `node:http2`."
const byPortOrFields = "It also takes a port, or a host and a port. `Listener.AddressInput` includes `Address.Input`."

export const releases: ReadonlyArray<Release> = [
  {
    version: "0.1.0",
    commit: "ab5b1c45f125cfbd1095007bef566634c7a5b2cf",
    report: [
      {
        declaration: "NodeDuplex.SocketLike",
        lines: [
          "export interface SocketLike extends Duplex {",
          "readonly localAddress: string | undefined;",
          "readonly localPort: number | undefined;"
        ],
        reason: "It now extends `net.Socket`, which is a `Duplex` and has both fields."
      },
      {
        declaration: "NodeHttp.handler",
        lines: [
          "export declare const handler: (server: Server) => Effect.Effect<Service.Handler<Connection.Connection>, never, Scope.Scope>;"
        ],
        reason: alsoHttp2
      },
      {
        declaration: "NodeHttp.serve",
        lines: [
          "export declare const serve: <C extends Connection.Connection, E, R>(connections: Stream.Stream<C, E, R>, server: Server, options?: Service.Options<C, never>) => Effect.Effect<void, E | SocketError.InvalidArgument, Exclude<R, Scope.Scope>>;"
        ],
        reason: alsoHttp2
      },
      {
        declaration: "Framing.Framed",
        lines: [
          "export interface Framed<out A> {",
          "readonly read: Effect.Effect<Option.Option<A>, FrameError>;",
          "readonly stream: Stream.Stream<A, FrameError>;",
          "write(frame: Uint8Array | string): Effect.Effect<void, FrameWriteError>;",
          "writeAll(frames: Iterable<Uint8Array | string>): Effect.Effect<void, FrameWriteError>;",
          "readonly sink: Sink.Sink<void, Uint8Array | string, never, FrameWriteError>;"
        ],
        reason: "It has three more type parameters, whose defaults give these same members."
      },
      {
        declaration: "Framing.lengthPrefixed",
        lines: [
          "export declare const lengthPrefixed: (connection: Connection, options?: LengthPrefixedOptions) => Framed<Uint8Array>;"
        ],
        reason: "It has overloads for the new options, and the last one is this signature."
      },
      {
        declaration: "TlsProvider.StartEngine",
        lines: ["export type StartEngine = (events: EngineEvents, serverName: string | undefined) => Engine;"],
        reason: "It has a third, optional parameter, which a provider may ignore."
      },
      {
        declaration: "Datagram.bind",
        lines: [
          "export declare const bind: (input: Address.Input, options?: BindOptions) => Effect.Effect<SocketDatagram, Errors.BindError, Network | Scope.Scope>;"
        ],
        reason: byPortOrFields
      },
      {
        declaration: "Listener.Listener",
        lines: [
          "addAddress(address: Address.Input, ...options: Labelled<Source, AddressOptions>): Effect.Effect<Address.Address, Errors.BindError>;"
        ],
        reason: byPortOrFields
      },
      {
        declaration: "Listener.listen",
        lines: [
          "export declare const listen: (addresses: Address.Input | ReadonlyArray<Address.Input>, options?: Options & AddressOptions) => Effect.Effect<Bound, Errors.BindError, Network | Scope.Scope>;"
        ],
        reason: byPortOrFields
      },
      {
        declaration: "PlatformSocket.makeServer",
        lines: [
          "export declare const makeServer: (address: Address.Input | ReadonlyArray<Address.Input>, options?: ServerOptions) => Effect.Effect<SocketServer.SocketServer[\"Type\"], SocketServer.SocketServerError, Network | Tls.Tls | Scope.Scope>;"
        ],
        reason: byPortOrFields
      },
      {
        declaration: "PlatformSocket.layerServer",
        lines: [
          "export declare const layerServer: (address: Address.Input | ReadonlyArray<Address.Input>, options?: ServerOptions) => Layer.Layer<SocketServer.SocketServer, SocketServer.SocketServerError, Network | Tls.Tls>;"
        ],
        reason: byPortOrFields
      }
    ],
    assertions: [
      {
        file: "dial-sweep.test.ts",
        test: "whichever error a proxy handshake or onEvent gives",
        was: "Object.values(SocketError)",
        now: "Object.values(SocketError).filter(({ name }) => /^[A-Z]/.test(name))",
        reason: "SocketError has gained `is` and `isTransient`, which are no classes."
      }
    ]
  }
]
