/** Messages, with their vectors, addresses and control parts. No call here blocks, so a signal cannot interrupt one. */
export { receiveMessages } from "./messages/receive.js"
export { sendMessage, sendMessages } from "./messages/send.js"
