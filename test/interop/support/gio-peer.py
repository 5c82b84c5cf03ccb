"""GIO as a peer. `serve` prints its port and answers in upper case; `dial HOST:PORT` sends stdin and prints the reply."""
import sys

from gi.repository import Gio, GLib, GObject


def read_to_end(connection):
    chunks = []
    while chunk := connection.get_input_stream().read_bytes(65536, None).get_data():
        chunks.append(chunk)
    return b"".join(chunks)


def answer(_service, connection, _source):
    connection.get_output_stream().write_all(read_to_end(connection).upper(), None)
    connection.close(None)
    return True


def serve():
    service = Gio.ThreadedSocketService.new(4)
    loopback = Gio.InetSocketAddress.new_from_string("127.0.0.1", 0)
    _, address = service.add_address(loopback, Gio.SocketType.STREAM, Gio.SocketProtocol.TCP, None)
    service.connect("run", answer)
    print("port", address.get_port(), "ready", flush=True)
    GLib.MainLoop().run()


def dial(target, proxy=None):
    client = Gio.SocketClient(timeout=30, proxy_resolver=Gio.SimpleProxyResolver.new(proxy, None))
    events = []
    # SocketClient.connect hides the method that takes signals.
    GObject.Object.connect(client, "event", lambda _client, event, *_: events.append(event.value_nick))
    connection = client.connect_to_host(target, 0, None)
    connection.get_output_stream().write_all(sys.stdin.buffer.read(), None)
    connection.get_socket().shutdown(False, True)
    print(" ".join(events))
    print(read_to_end(connection).decode())


{"serve": serve, "dial": dial}[sys.argv[1]](*sys.argv[2:])
