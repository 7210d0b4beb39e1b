/** The buffer itself, or a copy if it is a view that would keep a larger allocation alive. */
export function owned(buffer: Buffer): Buffer {
  if (buffer.length === buffer.buffer.byteLength) return buffer
  const copy = Buffer.allocUnsafeSlow(buffer.length)
  copy.set(buffer)
  return copy
}
