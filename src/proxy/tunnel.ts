import type { Duplex } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { chunksOf } from '../http/body.ts'
import { BodyQueue } from '../http/body-queue.ts'
import type { ResponseHead } from '../http/message.ts'
import type { Transaction } from './transaction.ts'

/** After a 101, carries bytes both ways, each at the pace of its receiver, until either side leaves. */
export async function tunnel(transaction: Transaction, head: ResponseHead, upstream: Duplex): Promise<void> {
  const fromUpstream = new BodyQueue({ resume: () => upstream.resume(), cancel: () => upstream.destroy() })
  upstream
    .on('data', (chunk: Buffer) => fromUpstream.push(chunk) || upstream.pause())
    .on('end', () => fromUpstream.end())
    .on('error', () => fromUpstream.end())
    .on('close', () => fromUpstream.end())
  const streaming = transaction.stream(head, fromUpstream, { outcome: 'pass', forward: 'bypass', reason: 'upgrade' })
  pipeline(
    chunksOf(() => transaction.reply.tunnelled),
    upstream,
  ).catch(() => {})
  await streaming
  upstream.destroy()
}
