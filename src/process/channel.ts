import type { Socket } from 'node:net'
import { SetupError } from '../config/setup-error.ts'
import { InFlightMap } from '../in-flight.ts'

/** Either end of a cluster worker's IPC channel. */
export interface Port {
  send(
    message: object,
    handle: Socket | undefined,
    options: { keepOpen: boolean },
    done: (error: Error | null) => void,
  ): unknown
  on(event: 'message', listener: (message: Message, handle?: Socket) => void): unknown
  once(event: 'disconnect' | 'exit', listener: () => void): unknown
}

type Message =
  | { readonly larder: 'call'; readonly id: number; readonly method: string; readonly argument: unknown }
  | { readonly larder: 'answer'; readonly id: number; readonly result?: unknown; readonly error?: string }

type Methods<T> = { [K in keyof T]: (argument: never, socket?: Socket) => unknown }

/** Calls between the primary and one worker, in both directions. They arrive in the order in which they were made. */
export class Channel<Theirs extends Methods<Theirs>> {
  readonly #port: Port
  readonly #waiting = new InFlightMap<number, { resolve(result: never): void; reject(error: Error): void }>()
  #calls = 0

  constructor(port: Port, ours: object) {
    this.#port = port
    port.on('message', (message, socket) => {
      if (message.larder === 'answer') this.#settle(message.id, message.error, message.result)
      else if (message.larder === 'call') void this.#answer(ours, message, socket)
    })
    // Node holds back 'disconnect' for as long as a socket is in transit, which after a kill is for ever.
    for (const event of ['disconnect', 'exit'] as const) {
      port.once(event, () => {
        for (const id of this.#waiting.keys()) this.#settle(id, 'the other process has gone')
      })
    }
  }

  /** A socket stays open on this side too. */
  call<M extends keyof Theirs & string>(
    method: M,
    argument: Parameters<Theirs[M]>[0],
    socket?: Socket,
  ): Promise<Awaited<ReturnType<Theirs[M]>>> {
    const id = this.#calls++
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, { resolve, reject })
      this.#port.send({ larder: 'call', id, method, argument }, socket, { keepOpen: true }, (error) => {
        if (error) this.#settle(id, error.message)
      })
    })
  }

  async #answer(
    ours: object,
    { id, method, argument }: Message & { larder: 'call' },
    socket: Socket | undefined,
  ): Promise<void> {
    let outcome: { result: unknown } | { error: string }
    try {
      outcome = { result: await Reflect.apply(Reflect.get(ours, method), ours, [argument, socket]) }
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
