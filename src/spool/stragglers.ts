/** A reader of a spool, as far as its pace is concerned. */
export interface Position {
  readonly offset: number
  /** Whether it has asked for bytes that the spool does not have yet. */
  readonly waiting: boolean
}

interface Pace {
  offset: number
  bytes: number
  /** Milliseconds that it has spent passing those bytes on. */
  busy: number
  /** Milliseconds for which it has lately kept others waiting, beyond what its progress excuses. */
  blame: number
}

/** Milliseconds between samples. Counting samples, not time, keeps a busy process from blaming its clients. */
export const SAMPLE_INTERVAL = 100

const PATIENCE = 1000
const MOST_PATIENCE = 5000
/** A socket takes bytes in bursts of up to about this size, so a steady but slow client seems to stall in between. */
const BURST = 2 * 1024 * 1024
/** A reader may slow another down by this factor. Up to there, sharing is better than a second fetch. */
const TOLERATED = 2
/** Bytes per millisecond that are always enough. A reader that has never had room to run ahead seems infinitely fast. */
const BRISK = 10_000

/** Tells which readers of a full spool keep faster ones waiting for too long. */
export class Stragglers<Reader extends Position> {
  readonly #paces = new WeakMap<Reader, Pace>()

  /** Takes one sample. The spool has had `size` bytes, and is `full` if the sender waits for room. */
  sample(readers: readonly Reader[], size: number, full: boolean): Reader[] {
    let rearmost = size
    let millisecondsPerByte: number | undefined
    for (const reader of readers) {
      rearmost = Math.min(rearmost, reader.offset)
      if (!full || !reader.waiting) continue
      const { busy, bytes } = this.#paceOf(reader)
      millisecondsPerByte = Math.min(millisecondsPerByte ?? Number.POSITIVE_INFINITY, busy / Math.max(bytes, 1))
    }
    return readers.filter((reader) => {
      const pace = this.#paceOf(reader)
      const moved = reader.offset - pace.offset
      pace.offset = reader.offset
      pace.bytes += moved
      if (!reader.waiting) pace.busy += SAMPLE_INTERVAL
      // The whole rear half is blamed at once, or each of many stalled readers would cost a wait of its own.
      if (millisecondsPerByte === undefined || reader.offset >= (rearmost + size) / 2) {
        pace.blame = Math.max(pace.blame - SAMPLE_INTERVAL, 0)
        return false
      }
      const excused = moved * Math.max(TOLERATED * millisecondsPerByte, 1 / BRISK)
      pace.blame = Math.max(pace.blame + SAMPLE_INTERVAL - excused, 0)
      return pace.blame >= Math.min(PATIENCE + BURST * millisecondsPerByte, MOST_PATIENCE)
    })
  }

  #paceOf(reader: Reader): Pace {
    const pace = this.#paces.get(reader) ?? { offset: reader.offset, bytes: 0, busy: 0, blame: 0 }
    this.#paces.set(reader, pace)
    return pace
  }
}
