import { createHash, type Hash } from 'node:crypto'
import { Failure } from '../http/failure.ts'

export const prefixHash = (): Hash => createHash('sha256')

/** What a reader gets in place of its next chunk, once the spool has gone on without it. */
export class LeftBehind extends Failure {
  /** Where in the body that chunk would have begun. */
  readonly offset: number
  /** The `prefixHash` of the body up to there. */
  readonly digest: Buffer

  constructor(offset: number, digest: Buffer) {
    super('body-lost', 'the client fell behind the others that shared its fetch')
    this.offset = offset
    this.digest = digest
  }
}
