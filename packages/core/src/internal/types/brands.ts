/** The keys that mark a value as one of ours. They stand alone, so that public declarations lead to no private class. */

export const SocketTypeId: unique symbol = Symbol.for("effect-sockets/Socket")
export const ConnectionTypeId: unique symbol = Symbol.for("effect-sockets/Connection")
export const DescriptorTypeId: unique symbol = Symbol.for("effect-sockets/Descriptor")
