import { Clock, real } from './clock.js'
import { Dice } from './dice.js'
import { History } from './history.js'
import { installOrigin } from './origin.js'
import { choosePlan } from './plan.js'
import { Script } from './script.js'
import { Store } from './store.js'

// lru-cache sizes its tables with `Array.from({ length })`, which was over half the time of a seed. They grow as well.
const { from } = Array
Array.from = (items, map) => (map || Symbol.iterator in Object(items) ? from(items, map) : [])

/** Runs one seed, and adds to `counts`. Resolves with its history. `onLine` gets its trace. */
export async function simulate(seed, counts, onLine) {
  const [clock, dice] = [new Clock(), new Dice(seed)]
  const trace =
    onLine && ((text) => onLine(`${clock.now.toFixed(1).padStart(8)} ${clock.process.name.padEnd(4)} ${text}`))
  const world = { clock, dice, counts, trace, plan: choosePlan(dice) }
  const history = new History(world)
  world.history = history
  world.store = new Store(world)
  // The product draws from dice of its own, so that one token more does not change all that follows.
  clock.install(new Dice(~seed))
  installOrigin(world)
  onLine?.(JSON.stringify(world.plan))

  const crashed = (error) => history.violate(5, `a process would have ended: ${error.stack}`)
  process.on('unhandledRejection', crashed)
  const script = new Script(world)
  await clock
    .run(() => {
      history.stepped()
      return history.violation || (script.isOver && history.open.length === 0)
    })
    .catch(crashed)
  // Node reports rejections only between turns of its own loop.
  await new Promise(real.setImmediate)
  process.off('unhandledRejection', crashed)
  return history
}
