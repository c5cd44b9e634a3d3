// A small, fast database takes the engine's easy paths. These make it take the others, at random.
import { onTestFinished, vi } from "vitest";
import { KeptSnapshot } from "../../server/sync/cycle/kept-snapshot.ts";
import { CycleBudget } from "../../server/sync/maintain/budgets.ts";
import { RequestReads } from "../../server/sync/side/request-reads.ts";
import { SideReads } from "../../server/sync/side/side-reads.ts";
import { seeded } from "./random.ts";

/** Replaces a method for the rest of the test. `wrapper` is given the call that it stands in for. */
function around(prototype: any, name: string, wrapper: (call: (...args) => any, args: any[]) => unknown) {
  const original = prototype[name];
  const spy = vi.spyOn(prototype, name).mockImplementation(function (this: unknown, ...args) {
    return wrapper((...given) => original.apply(this, given.length > 0 ? given : args), args);
  });
  onTestFinished(() => spy.mockRestore());
}

/** `meanwhile` is called before and after each read beside the cycle, to change what it reads. */
export function addHardships(seed: number, meanwhile: () => Promise<unknown> | undefined = () => undefined) {
  // Choices of its own, as timing decides how many are made.
  const { chance } = seeded(seed);
  // The previous snapshot is lost.
  around(KeptSnapshot.prototype, "take", (take) => {
    const snapshot = take();
    return chance(15) ? void snapshot?.end() : snapshot;
  });
  // A list is too slow to read in the cycle, so its clients fall behind.
  around(CycleBudget.prototype, "wholeReadMs", (limit) => (chance(20) ? 0 : limit()));
  // A request is too slow to answer at once.
  around(RequestReads.prototype, "atOnce", async (read) => (chance(50) ? undefined : read()));
  around(SideReads.prototype, "add", (add, [client, key, job, waiter]) => {
    async function read(snapshot) {
      await meanwhile();
      const value = await job.read(snapshot);
      await meanwhile();
      return value;
    }
    return add(client, key, { ...job, read }, waiter);
  });
}
