import { markdownTable } from '../../scripts/table.js'

export const failuresOf = ({ outcomes }) => outcomes.filter(([, fault]) => fault !== undefined)

const share = ({ ratio, hits, total }) =>
  total === 0 ? 'none reached' : `${(ratio * 100).toFixed(1)}% (${hits}/${total})`

export function printFailures(result) {
  for (const [name, fault] of failuresOf(result)) {
    console.log(`${result.mayFail ? 'tolerated' : 'FAILED'}: ${result.app}, ${result.setup}: ${name}\n  ${fault}`)
  }
}

export function printTable(results) {
  const rows = results.map((result) => {
    const { app, setup, pages, assets, outcomes, seconds } = result
    const passed = `${outcomes.length - failuresOf(result).length}/${outcomes.length}`
    return [app, setup, share(pages), share(assets), passed, seconds.toFixed(0)]
  })
  console.log(
    `\n${markdownTable(['Application', 'Setup', 'Page hits', 'Asset hits', 'Checks passed', 'Seconds'], rows)}\n`,
  )
}
