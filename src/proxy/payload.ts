import { type Body, bodyOf, chunksOf } from '../http/body.ts'
import { Spool } from '../spool/spool.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import type { Payload } from '../upstream/request.ts'
import type { ProxyRequest } from './proxy-request.ts'

/** A request body on its way to the upstream. Call `release` when no further attempt will be made. */
export interface HeldPayload extends Payload {
  release(): void
}

/** A temporary file makes an upload three times as dear. */
const UPLOAD_MEMORY = { memory: 256 * 1024, spareMemory: 2 * 1024 * 1024 }
const SHORT_BODY = 16 * 1024
/** Waking the spool for each drip of thousands of slow senders made the garbage that doubled the p99 of hits. */
const GATHERED = 8 * 1024

/** The request's body, as its route has it sent. It can be taken once. */
export function payloadOf(
  { incoming: { body, length }, route }: ProxyRequest,
  space: SpoolSpace,
): Promise<HeldPayload> | HeldPayload | undefined {
  return body && (route.buffering.requests ? bufferedPayload(body, length, space) : streamedPayload(body, length))
}

/** It can be sent any number of times, also after `release`. */
export function wholePayload(bytes: Buffer): HeldPayload {
  return { length: bytes.length, bytes, replayable: true, open: () => bodyOf(bytes), release: () => {} }
}

/** Reads a payload of known length into memory, and releases it. */
export async function bytesOf(payload: HeldPayload | undefined): Promise<Buffer> {
  if (!payload || payload.bytes) return payload?.bytes ?? Buffer.alloc(0)
  const bytes = Buffer.alloc(payload.length ?? 0)
  try {
    let size = 0
    for await (const chunk of chunksOf(() => payload.open())) size += chunk.copy(bytes, size)
    return bytes
  } finally {
    payload.release()
  }
}

/** Passes the bytes on as they arrive, which can be done once. */
function streamedPayload(body: Body, length: number | undefined): HeldPayload {
  let unopened: Body | undefined = body
  return {
    length,
    get replayable() {
      return unopened !== undefined
    },
    open() {
      const opened = unopened
      unopened = undefined
      return opened
    },
    release: () => unopened?.cancel(),
  }
}

/** Receives the body in full, so that a slow sender does not hold the upstream. Without room for it, the rest is streamed. */
async function bufferedPayload(body: Body, length: number | undefined, space: SpoolSpace): Promise<HeldPayload> {
  // A short body has usually come with its head, and is decoded right after it.
  await undefined
  const whole = length !== undefined && length <= SHORT_BODY ? body.takeWhole?.() : undefined
  if (whole) return wholePayload(Buffer.concat(whole))
  body.gather?.(GATHERED)
  const spool = new Spool(body, space, { ...UPLOAD_MEMORY, holdUpTo: Number.POSITIVE_INFINITY, runAhead: false })
  const release = (): void => spool.release()
  const held = await spool.held
  body.gather?.(0)
  if (held) return { length: spool.received, replayable: true, open: () => spool.open(), release }
  if (!spool.error) return streamedPayload(spool.open() as Body, length)
  release()
  throw spool.error
}
