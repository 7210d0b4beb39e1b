import type { Settings } from '../../config/settings.ts'
import { addressRange } from '../../config/values.ts'
import { AddressList } from '../../proxy/address-list.ts'
import type { ProxyRequest } from '../../proxy/proxy-request.ts'
import type { Clues } from './clues.ts'

// Anyone can send a purge. Which of the refused addresses could be the application's own?

const LOOPBACK = listOf(['127.0.0.0/8', '::1/128'])
const PRIVATE = listOf(['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'])
const MOST_OFFERED = 10

function listOf(ranges: readonly string[]): AddressList {
  return new AddressList(ranges.map((range) => addressRange.parse(range)))
}

/** The name of a `purge` clue for a client that is not allowed. */
export function purgerOf({ client, incoming: { peer, fields } }: ProxyRequest): string {
  const relayed =
    client === peer && ['x-forwarded-for', 'forwarded', 'x-real-ip', 'via'].some((name) => fields.has(name))
  return relayed ? `${client} relayed` : client
}

/** Whether a browser's request has come from a private address, as all do behind Docker's gateway or a TCP balancer. */
export function isThroughGateway({ client, fields }: ProxyRequest): boolean {
  return fields.has('accept-language') && PRIVATE.hasPeer(client)
}

/** Those on a private network through which no visitors come, and that are not allowed yet. */
export function likelyPurgers({ purge = [], gateway = [] }: Clues, { purge: { allow } }: Settings): string[] {
  const allowed = new AddressList(allow)
  const names = purge.map(({ name }) => name)
  return names
    .filter((name) => (LOOPBACK.has(name) || PRIVATE.has(name)) && !allowed.has(name))
    .filter((name) => !names.includes(`${name} relayed`) && !gateway.some((other) => other.name === name))
    .slice(0, MOST_OFFERED)
}
