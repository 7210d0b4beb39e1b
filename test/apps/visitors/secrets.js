const TIMESTAMP = /^[12]\d{9}$/

const wordsOf = (text) => text.replace(/%[\da-f]{2}/gi, ' ').match(/[\w-]{10,}/g) ?? []

/** Knows whose each cookie, token and tracking id is, and notes when one shows up in a response to someone else. */
export class Secrets {
  #owners = new Map()
  leaks = new Set()

  /** A value is known by its longest word, which is the same however the value is quoted or escaped. */
  claim(owner, value) {
    const [word] = wordsOf(value).sort((a, b) => b.length - a.length)
    if (word && !TIMESTAMP.test(word) && !this.#owners.has(word)) this.#owners.set(word, owner)
  }

  inspect(reader, url, text) {
    for (const word of wordsOf(text)) {
      const owner = this.#owners.get(word) ?? reader
      if (owner !== reader) this.leaks.add(`${url} showed ${reader} "${word}", which belongs to ${owner}`)
    }
  }
}
