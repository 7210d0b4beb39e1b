import { LOOPBACK } from '../../scripts/ports.js'
import { runTrial } from './trial.js'

const MOST_ROUNDS = 3

const isObject = (value) => value?.constructor === Object

/** Adds new advice to the config so far, as an operator would. */
function merged(old, added) {
  if (Array.isArray(old) && Array.isArray(added)) return [...new Set([...old, ...added])]
  if (!isObject(old) || !isObject(added)) return added
  return { ...old, ...Object.fromEntries(Object.entries(added).map(([key, value]) => [key, merged(old[key], value)])) }
}

function namesPreset({ log }, expected) {
  const named = log.filter(({ msg }) => msg === 'a preset fits this application').map(({ preset }) => preset)
  return `${named}` === `${expected}` ? undefined : `it named [${named}]`
}

export async function withPreset(site) {
  const { name, purges } = site.app
  const trial = await runTrial(site, {
    variables: { LARDER_PRESET: name, ...(purges && { LARDER_PURGE_ALLOW: LOOPBACK }) },
  })
  trial.outcomes.push(['the log proposes no preset', namesPreset(trial, [])])
  return [{ ...trial, setup: 'preset' }]
}

export async function withConfig(site, config) {
  return [{ ...(await runTrial(site, { config })), setup: 'given config' }]
}

/** Starts with no config, where the site may well be broken, and does what `larder suggest` says until it is silent. */
export async function followingSuggestions(site) {
  const first = await runTrial(site, { asksForAdvice: true })
  let last = first
  let config
  for (let round = 1; round <= MOST_ROUNDS && last.advice.suggestions.length > 0; round++) {
    config = merged(config, last.advice.config)
    console.log(`${site.app.name}, round ${round} of suggestions: ${JSON.stringify(config)}`)
    last = await runTrial(site, { config, asksForAdvice: true })
  }

  const left = last.advice.suggestions.map(({ sentence }) => sentence).join(' ')
  const ratio = ({ pages, assets }) => (pages.hits + assets.hits) / (pages.total + assets.total)
  const improved = last.pages.ratio > first.pages.ratio && ratio(last) > ratio(first)
  const outcomes = [
    ...last.outcomes,
    ['with no config, the log names the preset once', namesPreset(first, [site.app.name])],
    [`nothing is left to suggest after ${MOST_ROUNDS} rounds`, left || undefined],
    ['more requests hit than with no config', improved ? undefined : 'they do not'],
  ]
  return [
    { ...first, setup: 'no config', mayFail: true },
    { ...last, setup: 'after suggest', outcomes },
  ]
}
