/** An error's class and stack frames, without the message, which may quote a tenant. */
export function describeFault(error: unknown): string {
  if (!(error instanceof Error)) return typeof error;
  const { name, message, stack = "" } = error;
  // If the message was changed after the stack was taken, there is no telling where the old one ends.
  const frames = stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length).split("\n") : [];
  return [name, ...frames.filter((line) => line.startsWith("    at "))].join("\n");
}
