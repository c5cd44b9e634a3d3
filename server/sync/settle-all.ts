/** Like `Promise.all`, but it fails only once all have ended, so that nothing goes on using a snapshot that is closed. */
export async function settleAll(work: readonly (Promise<unknown> | undefined)[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work.filter((each) => each !== undefined)))
    if (outcome.status === "rejected") throw outcome.reason;
}
