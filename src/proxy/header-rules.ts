import type { HeaderRules } from '../config/settings.ts'
import { Fields } from '../http/fields.ts'
import { type ResponseHead, withFields } from '../http/message.ts'

/** The fields that a route sets and removes in one direction. */
export class FieldRules {
  /** Alternating names and values. */
  readonly #set: readonly string[]
  readonly #added: ReadonlySet<string>
  readonly #named: ReadonlySet<string>

  /** Undefined if there is nothing to do. */
  static of(rules: HeaderRules): FieldRules | undefined {
    return rules.set.length + rules.remove.length > 0 ? new FieldRules(rules) : undefined
  }

  private constructor({ set, remove }: HeaderRules) {
    this.#set = set
    this.#added = new Set(Fields.of(set).names)
    this.#named = new Set([...this.#added, ...remove])
  }

  adds(lowerName: string): boolean {
    return this.#added.has(lowerName)
  }

  touches(lowerName: string): boolean {
    return this.#named.has(lowerName)
  }

  apply(fields: Fields): Fields {
    return this.strip(fields).with(...this.#set)
  }

  /** Only removes, which is all that is done to trailers. */
  strip(fields: Fields): Fields {
    return fields.without(this.#named)
  }
}

export function withRules(head: ResponseHead, rules: FieldRules | undefined): ResponseHead {
  return rules ? withFields(head, rules.apply(head.fields)) : head
}
