import type { Socket } from 'node:net'
import { SetupError } from '../config/setup-error.ts'
import { InFlightMap } from '../in-flight.ts'
import type { Handle } from '../server/raw-socket.ts'

/** What may go with a call. */
export type Attachment = Socket | Handle

/** Either end of a cluster worker's IPC channel. */
export interface Port {
  send(
    message: object,
    handle: Attachment | undefined,
    options: { keepOpen: boolean },
    done: (error: Error | null) => void,
  ): unknown
  on(event: 'message', listener: (message: Message, handle?: Attachment) => void): unknown
  once(event: 'disconnect' | 'exit', listener: () => void): unknown
}

type Message =
  | { readonly larder: 'call'; readonly id: number; readonly method: string; readonly argument: unknown }
  | { readonly larder: 'answer'; readonly id: number; readonly result?: unknown; readonly error?: string }

type Methods<T> = { [K in keyof T]: (argument: never, attachment?: never) => unknown }

/** Calls between the primary and one worker, in both directions. They arrive in the order in which they were made. */
export class Channel<Theirs extends Methods<Theirs>> {
  readonly #port: Port
  readonly #waiting = new InFlightMap<number, { resolve(result: never): void; reject(error: Error): void }>()
  #calls = 0

  constructor(port: Port, ours: object) {
    this.#port = port
    port.on('message', (message, attachment) => {
      if (message.larder === 'answer') this.#settle(message.id, message.error, message.result)
      else if (message.larder === 'call') void this.#answer(ours, message, attachment)
    })
    // Node holds back 'disconnect' for as long as a socket is in transit, which after a kill is for ever.
    for (const event of ['disconnect', 'exit'] as const) {
      port.once(event, () => {
        for (const id of this.#waiting.keys()) this.#settle(id, 'the other process has gone')
      })
    }
  }

  /** An attachment stays open on this side too. */
  call<M extends keyof Theirs & string>(
    method: M,
    argument: Parameters<Theirs[M]>[0],
    attachment?: Parameters<Theirs[M]>[1],
  ): Promise<Awaited<ReturnType<Theirs[M]>>> {
    const id = this.#calls++
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, { resolve, reject })
      this.#port.send({ larder: 'call', id, method, argument }, attachment, { keepOpen: true }, (error) => {
        if (error) this.#settle(id, error.message)
      })
    })
  }

  async #answer(
    ours: object,
    { id, method, argument }: Message & { larder: 'call' },
    attachment: Attachment | undefined,
  ): Promise<void> {
    let outcome: { result: unknown } | { error: string }
    try {
      outcome = { result: await Reflect.apply(Reflect.get(ours, method), ours, [argument, attachment]) }
    } catch (error) {
      outcome = { error: error instanceof SetupError ? error.message : String(error) }
    }
    this.#port.send({ larder: 'answer', id, ...outcome }, undefined, { keepOpen: true }, () => {})
  }

  #settle(id: number, error: string | undefined, result?: unknown): void {
    const call = this.#waiting.get(id)
    this.#waiting.delete(id)
    if (error === undefined) call?.resolve(result as never)
    else call?.reject(new Error(error))
  }
}
