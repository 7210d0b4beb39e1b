const [BEATS, INPUTS, ACCEPTED, PUMPED, LENGTH] = [0, 1, 2, 3, 4]
const TEXT_START = 64

/** Memory in which a campaign notes its counts and current input, so that they can be read after it hangs or dies. */
export class Slate {
  #numbers
  #text

  constructor(memory = new SharedArrayBuffer(2 ** 20)) {
    this.memory = memory
    this.#numbers = new Float64Array(memory, 0, LENGTH + 1)
    this.#text = Buffer.from(memory, TEXT_START)
  }

  begin(input) {
    this.#numbers[LENGTH] = this.#text.write(JSON.stringify(input))
    this.beat()
  }

  beat() {
    this.#numbers[BEATS]++
  }

  count({ accepted, pumped }) {
    this.#numbers[INPUTS]++
    if (accepted) this.#numbers[ACCEPTED]++
    if (pumped) this.#numbers[PUMPED]++
  }

  get beats() {
    return this.#numbers[BEATS]
  }

  get counts() {
    return { inputs: this.#numbers[INPUTS], accepted: this.#numbers[ACCEPTED], pumped: this.#numbers[PUMPED] }
  }

  /** Undefined before the first. */
  get input() {
    const length = this.#numbers[LENGTH]
    return length > 0 ? JSON.parse(this.#text.toString('utf8', 0, length)) : undefined
  }
}
