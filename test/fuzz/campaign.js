import { parentPort, workerData } from 'node:worker_threads'
import fc from 'fast-check'
import { cpuTime, SIZES, superLinearCosts } from './growth.js'
import { isPumpable, mutations, pump, pumpings } from './mutation.js'
import { shrink } from './shrink.js'
import { Slate } from './slate.js'

// The thread that fuzzes one target. An input is `{ text, ...circumstances }`, and only its text is mutated.
// A target exports:
//   inputs   an arbitrary of inputs that are valid or nearly so
//   words    pieces of its grammar, for mutations to add
//   mutants  how many to make of each generated input
//   parse    runs Larder's code on an input, and nothing else, to be timed
//   check    throws if Larder is wrong about an input, and otherwise returns whether Larder accepted it

// A batch has this many generated inputs, their mutants, and this many pumped inputs.
const BATCH = 50
const PUMPED = 2
const SHRINK_TIME = 15_000

const { name, seed, seconds, inputs, pumping, only, memory } = workerData
const target = await import(`./targets/${name}.js`)
const slate = new Slate(memory)

function* generate() {
  const [mutation, brackets] = [mutations(target.words), pumpings(target.words)]
  for (let batch = 0; ; batch++) {
    // Far apart, so that the runs of neighbouring seeds share no batch.
    const base = Math.imul(seed, 0x9e3779b1) + batch * 3
    const sample = (arbitrary, offset, numRuns) => fc.sample(arbitrary, { seed: base + offset, numRuns })
    const originals = sample(target.inputs, 0, BATCH)
    const changes = [...sample(mutation, 1, BATCH * target.mutants), ...(pumping ? sample(brackets, 2, PUMPED) : [])]
    yield* originals
    for (const [index, change] of changes.entries()) {
      const original = originals[(index + batch) % BATCH]
      yield { ...original, text: change(original.text) }
    }
  }
}

async function checkPumped(input) {
  const at = (size) => ({ ...input, text: pump(input.text, size) })
  const work = (size) => target.parse.bind(undefined, at(size))
  const costs = await superLinearCosts(work, () => slate.beat())
  if (costs)
    throw new RangeError(`super-linear: ${costs.map(Math.round).join(', ')} ns a byte at ${SIZES.join(', ')} bytes`)
  await target.check(at(SIZES[0]))
  return target.check(at(SIZES[1]))
}

async function attempt(input) {
  slate.begin(input)
  const pumped = isPumpable(input.text)
  try {
    return { pumped, accepted: await (pumped ? checkPumped(input) : target.check(input)) }
  } catch (error) {
    return { pumped, error }
  }
}

/** Without its figures, so that shrinking keeps to one fault. */
const kindOf = (error) => error?.message.split(/[:\n]/)[0]

async function findingFor(input, firstError) {
  let error = firstError
  const stillFails = async (candidate) => {
    const outcome = await attempt(candidate)
    if (kindOf(outcome.error) !== kindOf(firstError)) return false
    error = outcome.error
    return true
  }
  const smallest = await shrink(input, stillFails, SHRINK_TIME)
  return { input: smallest, fault: error.code === 'ERR_ASSERTION' ? error.message : error.stack }
}

async function run() {
  const end = cpuTime() + seconds * 1000
  let count = 0
  for (const input of only ? [only] : generate()) {
    const outcome = await attempt(input)
    slate.count(outcome)
    if (outcome.error) return findingFor(input, outcome.error)
    if (++count >= inputs || (count % BATCH === 0 && cpuTime() >= end)) break
  }
  return undefined
}

parentPort.postMessage(await run())
