import type { Limits } from '../config/settings.ts'
import { BodyQueue } from '../http/body-queue.ts'
import { type BodyDecoder, bodyDecoder } from './body-decoder.ts'
import { UploadPace } from './upload-pace.ts'

/** The body of one HTTP/1.1 request, while it arrives. */
export class Upload {
  /** Whether the reader lags so far that the socket should pause. */
  full = false
  readonly body: BodyQueue
  readonly pace: UploadPace
  readonly #decoder: BodyDecoder

  /** `onDemand` runs whenever the reader wants more than has arrived. A tunnel has infinite length, and may be quiet. */
  constructor(length: number | undefined, limits: Limits, onDemand: () => void) {
    this.#decoder = bodyDecoder(length, limits)
    this.pace = new UploadPace(length === Number.POSITIVE_INFINITY ? length : limits.bodyTimeout)
    const resume = (): void => {
      this.full = false
      this.pace.resume()
      onDemand()
    }
    this.body = new BodyQueue({ resume, cancel: () => this.pace.pause() })
  }

  get done(): boolean {
    return this.#decoder.done
  }

  /** Takes what belongs to the body and returns where that ends. Throws a Failure. */
  receive(buffer: Buffer, from: number, to: number): number {
    const found: Buffer[] = []
    const offset = this.#decoder.decode(buffer, from, to, found)
    const chunk = Buffer.concat(found)
    this.pace.received(chunk.length)
    this.full = !this.body.push(chunk)
    if (this.full) this.pace.pause()
    if (this.done) this.body.end()
    return offset
  }
}
