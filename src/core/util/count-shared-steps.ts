/** Counts the steps that two paths have in common from their start. */
export function countSharedSteps(steps: readonly string[], otherSteps: readonly string[]): number {
  const firstDifference = steps.findIndex((step, index) => step !== otherSteps[index]);
  return firstDifference === -1 ? steps.length : firstDifference;
}
