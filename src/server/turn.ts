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
  const received = inputs
  inputs = []
  for (const input of received) input.flush()
  const written = outputs
  outputs = []
  scheduled = false
  for (const output of written) output.flush()
}
