import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import type { StoreUsage } from '../contract.ts'
import type { Endpoint } from '../uri.ts'

/** On a connection of its own: the answer to STAT comes in many packets, and a Link expects one. */
export async function usageAt({ host, port }: Endpoint, timeout: number): Promise<StoreUsage> {
  const stats = await text(connect({ host, port, signal: AbortSignal.timeout(timeout) }).end('stats\r\n'))
  const figure = (name: string): number => Number(new RegExp(`^STAT ${name} (\\d+)`, 'm').exec(stats)?.[1])
  return { size: figure('bytes'), capacity: figure('limit_maxbytes') }
}
