"""The other end of the datagram interop tests, on Python's socket module alone. The first argument names the role."""
import array
import os
import socket
import struct
import sys

IP_RECVTTL = 12


def say(*words, sep=" "):
    print(*words, sep=sep, flush=True)


def unix(kind, name):
    peer = socket.socket(socket.AF_UNIX, getattr(socket, kind))
    peer.connect(name.replace("@", "\0", 1) if name.startswith("@") else name)
    return peer


def family_of(host):
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def udp(host, port):
    """Sends three datagrams with a TTL of 9, and prints what comes back."""
    peer = socket.socket(family_of(host), socket.SOCK_DGRAM)
    level, name = (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT) if ":" in host else (socket.IPPROTO_IP, socket.IP_TTL)
    for vectors in ([b"on", b"e"], [], [b"x" * 60000]):
        peer.sendmsg(vectors, [(level, name, struct.pack("i", 9))], 0, (host, int(port)))
    say("sizes", [len(peer.recv(65536)) for _ in range(3)])


def descriptors(kind, name):
    """Sends a pipe that holds a greeting and its own credentials, and reports what it gets in return."""
    peer = unix(kind, name)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    if kind == "SOCK_DGRAM":
        peer.bind("")
    reader, writer = os.pipe()
    os.write(writer, b"through a pipe")
    os.close(writer)
    own = struct.pack("iII", os.getpid(), os.getuid(), os.getgid())
    peer.sendmsg([b"from python"], [
        (socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [reader])),
        (socket.SOL_SOCKET, socket.SCM_CREDENTIALS, own),
    ])
    payload, control, flags, _ = peer.recvmsg(100, 256)
    data = {kind: value for _, kind, value in control}
    with open(struct.unpack("i", data[socket.SCM_RIGHTS])[0]) as file:
        say("got", payload.decode(), file.read(), *struct.unpack("iII", data[socket.SCM_CREDENTIALS]), flags, sep="|")


def connections(name):
    """Listens on an abstract name. It greets the connection that it is sent, and sends it back."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind("\0" + name)
    listener.listen()
    say("ready")
    channel, _ = listener.accept()
    say("peer", struct.unpack("iII", channel.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0])
    _, fds, _, _ = socket.recv_fds(channel, 1, 4)
    os.write(fds[0], b"python, ")
    socket.send_fds(channel, [b"\0"], fds)


def cast(source, host, port, text):
    """Sends one datagram from an address of the interface `wire`."""
    peer = socket.socket(family_of(host), socket.SOCK_DGRAM)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wire")
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    peer.bind((source, 0))
    peer.sendto(text.encode(), (host, int(port)))
    if text == "answer me":
        say("answered by", peer.recvfrom(100)[1][0])


def hear(group, port):
    """Joins a group on the interface `wire`, and prints two datagrams with their TTLs."""
    peer = socket.socket(family_of(group), socket.SOCK_DGRAM)
    packed, index = socket.inet_pton(family_of(group), group), socket.if_nametoindex("wire")
    peer.bind(("", int(port)))
    if ":" in group:
        peer.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", index))
        peer.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    else:
        peer.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + struct.pack("Ii", 0, index))
        peer.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    say("ready")
    for _ in range(2):
        payload, [(_, _, ttl)], _, _ = peer.recvmsg(100, 64)
        say(payload.decode(), struct.unpack("i", ttl)[0])


socket.setdefaulttimeout(30)
{role.__name__: role for role in (udp, descriptors, connections, cast, hear)}[sys.argv[1]](*sys.argv[2:])
