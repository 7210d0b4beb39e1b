import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { unlessGone } from '../usage.js'

/** What each of a process's descriptors refers to: a path, or a name such as `socket:[123]`. */
export const descriptors = (pid) =>
  readdirSync(`/proc/${pid}/fd`).flatMap((fd) => unlessGone(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]))

/** The names, as `descriptors` gives them, of the IPv4 connections to `port`. */
export function socketsTo(port) {
  const lines = readFileSync('/proc/net/tcp', 'latin1').trim().split('\n').slice(1)
  // proc(5): the third column is the remote ADDRESS:PORT in hexadecimal, and the tenth is the inode.
  const rows = lines.map((line) => line.trim().split(/\s+/))
  const connected = rows.filter((row) => Number.parseInt(row[2].split(':')[1], 16) === port)
  return new Set(connected.map((row) => `socket:[${row[9]}]`))
}

/** Files in `folder` that are open, which finds those without a name, or that were closed and left there. */
export function temporaryFiles(pid, folder) {
  const open = descriptors(pid).filter((target) => target.startsWith(`${folder}/`))
  return new Set([...open, ...readdirSync(folder).map((name) => `${folder}/${name}`)]).size
}
