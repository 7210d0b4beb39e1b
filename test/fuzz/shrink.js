/** Cuts ever smaller pieces out of the input's text for as long as it still fails, or until the time is up. */
export async function shrink(input, stillFails, milliseconds) {
  const deadline = performance.now() + milliseconds
  let smallest = input
  for (let size = Math.ceil(input.text.length / 2); size > 0; size = size > 8 ? size >> 1 : size - 1) {
    for (let at = 0; at < smallest.text.length && performance.now() < deadline; ) {
      const candidate = { ...smallest, text: smallest.text.slice(0, at) + smallest.text.slice(at + size) }
      if (await stillFails(candidate)) smallest = candidate
      else at += size > 8 ? size : 1
    }
  }
  return smallest
}
