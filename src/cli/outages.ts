import type { Stats } from '../admin/shapes.ts'

/** A line that names the upstreams and stores that are down, if any is. */
export function outages({ upstreams, stores }: Stats): string[] {
  const down = [
    ...upstreams.filter(({ up }) => !up).map(({ server }) => server),
    ...stores.filter(({ up }) => !up).map(({ uri }) => uri),
  ]
  return down.length > 0 ? [`DOWN: ${down.join(', ')}`] : []
}
