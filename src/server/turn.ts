// The work of one turn of the event loop is done in three runs: every ready socket is read, then all input is handled,
// then all output is written. Each run keeps its own code in the processor's caches, which makes a hit a quarter
// cheaper than going through all three for one connection after another. It also lets a head share a packet with the
// body that follows it.

export interface Flushable {
  flush(): void
}

let inputs: Flushable[] = []
let outputs: Flushable[] = []
let scheduled = false

/** About what answering one connection takes, in milliseconds. */
const WORK_PER_OUTPUT = 0.02
/** A turn with fewer outputs is so short that it holds no newcomer up. */
const BUSY_TURN = 32

let lastOutputs = 0
/** Set while a turn is held open for new connections. */
let intake: { readonly closesAt: number; used: boolean } | undefined

/**
 * Call for each new connection. libuv accepts one for each round of its loop, and beside thousands of busy ones that was
 * under ten a second. So while they keep coming, a busy turn lets the loop go round again, for as long as its own work takes.
 */
export function acceptedThisTurn(): void {
  if (lastOutputs < BUSY_TURN) return
  intake = { closesAt: intake?.closesAt ?? performance.now() + lastOutputs * WORK_PER_OUTPUT, used: true }
  schedule()
}

export function handleThisTurn(input: Flushable): void {
  inputs.push(input)
  schedule()
}

export function writeThisTurn(output: Flushable): void {
  outputs.push(output)
  schedule()
}

function schedule(): void {
  if (!scheduled) setImmediate(finishTurn)
  scheduled = true
}

function finishTurn(): void {
  if (intake?.used && performance.now() < intake.closesAt) {
    intake.used = false
    setImmediate(finishTurn)
    return
  }
  intake = undefined
  const received = inputs
  inputs = []
  for (const input of received) input.flush()
  const written = outputs
  outputs = []
  scheduled = false
  lastOutputs = written.length
  for (const output of written) output.flush()
}
