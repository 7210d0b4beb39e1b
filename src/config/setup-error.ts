/** A mistake that the operator can mend. Its message is complete, and is shown without a stack trace. */
export class SetupError extends Error {
  override name = 'SetupError'
}
