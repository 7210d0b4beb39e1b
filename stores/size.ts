const UNITS = ['b', 'kb', 'mb', 'gb', 'tb']

/** Reads `4096`, `64kb` or `1.5 GB`. A kilobyte is 1,024 bytes. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = 'b'] = /^(\d+(?:\.\d+)?) ?([kmgt]?b)?$/.exec(text.trim().toLowerCase()) ?? []
  return amount === undefined ? undefined : Math.floor(Number(amount) * 1024 ** UNITS.indexOf(unit))
}
