/** What a reply's parser says of a proxy that hung up. */
export const cutShort = "it closed the connection before the end of its reply"
