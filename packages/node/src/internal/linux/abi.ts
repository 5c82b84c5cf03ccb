/**
 * Linux's constants and struct layouts, under their C names. They are the same for x64 and arm64, and for glibc and
 * musl, except `epoll_event`. A test compiles every entry against each system's headers.
 */

export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: 10,

  SOCK_STREAM: 1,
  SOCK_DGRAM: 2,
  SOCK_SEQPACKET: 5,
  SOCK_NONBLOCK: 0o4000,
  SOCK_CLOEXEC: 0o2000000,

  SHUT_RD: 0,
  SHUT_WR: 1,

  MSG_CTRUNC: 0x8,
  MSG_TRUNC: 0x20,
  MSG_DONTWAIT: 0x40,
  MSG_NOSIGNAL: 0x4000,
  MSG_MORE: 0x8000,
  MSG_CMSG_CLOEXEC: 0x40000000,
  SPLICE_F_NONBLOCK: 2,
  F_SETPIPE_SZ: 1031,
  SCM_RIGHTS: 1,
  IOV_MAX: 1024,

  SOL_SOCKET: 1,
  SO_REUSEADDR: 2,
  SO_TYPE: 3,
  SO_ERROR: 4,
  SO_BROADCAST: 6,
  SO_SNDBUF: 7,
  SO_RCVBUF: 8,
  SO_KEEPALIVE: 9,
  SO_LINGER: 13,
  SO_REUSEPORT: 15,
  SO_PASSCRED: 16,
  SO_PEERCRED: 17,
  SO_TIMESTAMP: 29,
  SO_ACCEPTCONN: 30,
  SO_TIMESTAMPNS: 35,
  SO_PROTOCOL: 38,
  SO_DOMAIN: 39,
  SO_MEMINFO: 55,
  SK_MEMINFO_DROPS: 8,

  IPPROTO_IP: 0,
  IP_TOS: 1,
  IP_TTL: 2,
  IP_PKTINFO: 8,
  IP_RECVTTL: 12,
  IP_RECVTOS: 13,
  IP_MULTICAST_IF: 32,
  IP_MULTICAST_TTL: 33,
  IP_MULTICAST_LOOP: 34,
  MCAST_JOIN_GROUP: 42,
  MCAST_LEAVE_GROUP: 45,
  MCAST_JOIN_SOURCE_GROUP: 46,
  MCAST_LEAVE_SOURCE_GROUP: 47,

  IPPROTO_IPV6: 41,
  IPV6_UNICAST_HOPS: 16,
  IPV6_MULTICAST_IF: 17,
  IPV6_MULTICAST_HOPS: 18,
  IPV6_MULTICAST_LOOP: 19,
  IPV6_V6ONLY: 26,
  IPV6_RECVPKTINFO: 49,
  IPV6_RECVHOPLIMIT: 51,
  IPV6_RECVTCLASS: 66,
  IPV6_TCLASS: 67,

  IPPROTO_UDP: 17,
  UDP_SEGMENT: 103,
  UDP_GRO: 104,
  IPPROTO_TCP: 6,
  TCP_NODELAY: 1,
  TCP_KEEPIDLE: 4,
  TCP_KEEPINTVL: 5,
  TCP_KEEPCNT: 6,
  TCP_USER_TIMEOUT: 18,

  O_NONBLOCK: 0o4000,
  F_DUPFD_CLOEXEC: 1030,
  O_CLOEXEC: 0o2000000,
  TIOCOUTQ: 0x5411,
  FIONREAD: 0x541b,
  FIONBIO: 0x5421,
  FIOCLEX: 0x5451,
  IF_NAMESIZE: 16,

  POLLIN: 0x1,
  POLLOUT: 0x4,
  POLLERR: 0x8,
  POLLHUP: 0x10,

  EPOLL_CLOEXEC: 0o2000000,
  EPOLL_CTL_ADD: 1,
  EPOLL_CTL_DEL: 2,
  EPOLL_CTL_MOD: 3,
  EPOLLIN: 0x1,
  EPOLLPRI: 0x2,
  EPOLLOUT: 0x4,
  EPOLLERR: 0x8,
  EPOLLHUP: 0x10,
  EPOLLRDHUP: 0x2000,
  EPOLLET: 0x80000000
} as const

/** The errors that sockets give and Node's `os.constants.errno` leaves out. */
export const moreErrors = {
  ENONET: 64,
  ESOCKTNOSUPPORT: 94,
  ESHUTDOWN: 108,
  ETOOMANYREFS: 109,
  EHOSTDOWN: 112
} as const

/** Each struct's `size`, and the offsets of its fields. */
export const structs = {
  sockaddr_in: { size: 16, sin_family: 0, sin_port: 2, sin_addr: 4 },
  sockaddr_in6: { size: 28, sin6_family: 0, sin6_port: 2, sin6_addr: 8, sin6_scope_id: 24 },
  sockaddr_un: { size: 110, sun_family: 0, sun_path: 2 },
  sockaddr_storage: { size: 128 },
  iovec: { size: 16, iov_base: 0, iov_len: 8 },
  // In musl the lengths of these two are ints with padding after them, which is the same in little-endian.
  msghdr: {
    size: 56,
    msg_name: 0,
    msg_namelen: 8,
    msg_iov: 16,
    msg_iovlen: 24,
    msg_control: 32,
    msg_controllen: 40,
    msg_flags: 48
  },
  cmsghdr: { size: 16, cmsg_len: 0, cmsg_level: 8, cmsg_type: 12 },
  mmsghdr: { size: 64, msg_hdr: 0, msg_len: 56 },
  group_req: { size: 136, gr_interface: 0, gr_group: 8 },
  group_source_req: { size: 264, gsr_interface: 0, gsr_group: 8, gsr_source: 136 },
  ip_mreqn: { size: 12, imr_ifindex: 8 },
  linger: { size: 8, l_onoff: 0, l_linger: 4 },
  ucred: { size: 12, pid: 0, uid: 4, gid: 8 },
  pollfd: { size: 8, fd: 0, events: 4, revents: 6 }
} as const

/** `epoll_event`, which is packed on x64 only. These are the architectures that the driver supports. */
export const epollEvent = {
  x64: { size: 12, events: 0, data: 4 },
  arm64: { size: 16, events: 0, data: 8 }
} as const
