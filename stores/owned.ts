/** V8 keeps up to this many bytes inside the object, until somebody asks for its `buffer`. */
const INLINE = 64

/** The buffer itself, or a copy if it is a view that would keep a larger allocation alive. */
export function owned(buffer: Buffer): Buffer {
  // Each URL has two generations of this size. Allocations of their own add about 10 MB to a heap store of 32 MB.
  if (buffer.length > INLINE && buffer.length === buffer.buffer.byteLength) return buffer
  const copy = buffer.length > INLINE ? Buffer.allocUnsafeSlow(buffer.length) : Buffer.alloc(buffer.length)
  copy.set(buffer)
  return copy
}
