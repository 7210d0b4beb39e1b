import { readFileSync } from 'node:fs'
import { descriptors } from '../../bench/front/descriptors.js'

const read = (path) => readFileSync(`/proc/${path}`, 'latin1')

const bytesOf = (pid, field) => Number(new RegExp(`^${field}:\\s+(\\d+) kB`, 'm').exec(read(`${pid}/status`))[1]) * 1024

export const ownRss = (pid) => bytesOf(pid, 'VmRSS')

export const ownPeakRss = (pid) => bytesOf(pid, 'VmHWM')

export const isStopped = (pid) => /^State:\s+T/m.test(read(`${pid}/status`))

export const argumentsOf = (pid) => read(`${pid}/cmdline`).split('\0').slice(0, -1)

export const childrenOf = (pid) => read(`${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number)

/** The process's IPv4 connections, each as `remote port>local port`. */
export function connectionsOf(pid) {
  const own = new Set(descriptors(pid))
  const portOf = (address) => Number.parseInt(address.split(':')[1], 16)
  // The kernel hands the table out in pieces, and skips a row if one before it goes meanwhile.
  const rows = [1, 2, 3].flatMap(() => read('net/tcp').trim().split('\n').slice(1))
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter((row) => own.has(`socket:[${row[9]}]`))
    .map(([, local, remote]) => `${portOf(remote)}>${portOf(local)}`)
}
