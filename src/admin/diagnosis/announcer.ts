import type { Logger } from 'pino'
import type { Settings } from '../../config/settings.ts'
import type { Clues } from './clues.ts'
import { hintsOf } from './hints.ts'

/** Logs the hints that a new user must not miss, each once for the whole instance. */
export class Announcer {
  readonly #logger: Logger
  readonly #said = new Set<string>()

  constructor(logger: Logger) {
    this.#logger = logger
  }

  hear({ header, application, host, purge }: Clues, settings: Settings): void {
    for (const { kind, name, sentence, remedy } of hintsOf({ header, application, host, purge }, settings)) {
      // Clients choose their fields, Host and address, so only the first of each is news.
      const topic = kind === 'application' ? name : kind
      if (this.#said.has(topic)) continue
      this.#said.add(topic)
      const hint = `${sentence} ${remedy}`
      if (kind === 'application') this.#logger.info({ preset: name, hint }, 'a preset fits this application')
      else if (kind === 'header') this.#logger.warn({ header: name, hint }, 'responses for one user may be shared')
      else if (kind === 'host') this.#logger.warn({ host: name, hint }, 'the backend expects another Host or scheme')
      else this.#logger.warn({ client: name, hint }, 'a purge was refused')
    }
  }
}
