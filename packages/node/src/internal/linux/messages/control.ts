/** The control part of a message: a run of `cmsghdr`s, each followed by its data. */
import type { Driver } from "effect-sockets"
import { structs } from "../abi.js"
import { aligned, viewOf } from "./arena.js"

const { cmsghdr } = structs

/** `CMSG_SPACE`. */
export const controlSpace = (dataSize: number): number => cmsghdr.size + aligned(dataSize)

export const encodeControl = (control: ReadonlyArray<Driver.RawControl>): Uint8Array => {
  const items = control.map(({ data, level, type }) => ({ data, level, type }))
  const memory = new Uint8Array(items.reduce((total, { data }) => total + controlSpace(data.length), 0))
  const view = viewOf(memory)
  let at = 0
  for (const { data, level, type } of items) {
    view.setUint32(at + cmsghdr.cmsg_len, cmsghdr.size + data.length, true)
    view.setInt32(at + cmsghdr.cmsg_level, level, true)
    view.setInt32(at + cmsghdr.cmsg_type, type, true)
    if (data.length > 0) memory.set(data, at + cmsghdr.size)
    at += controlSpace(data.length)
  }
  return memory
}

/** Copies the messages out. One that claims more than is there is cut, and a length that is impossible ends the run. */
export const decodeControl = (memory: Uint8Array): Array<Driver.RawControl> => {
  const view = viewOf(memory)
  const control: Array<Driver.RawControl> = []
  for (let at = 0; at + cmsghdr.size <= memory.length;) {
    const length = Math.min(view.getUint32(at + cmsghdr.cmsg_len, true), memory.length - at)
    if (length < cmsghdr.size) break
    control.push({
      level: view.getInt32(at + cmsghdr.cmsg_level, true),
      type: view.getInt32(at + cmsghdr.cmsg_type, true),
      data: memory.slice(at + cmsghdr.size, at + length)
    })
    at += aligned(length)
  }
  return control
}
