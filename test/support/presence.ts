import type { Wire } from "./wire.ts";

/** Joins a topic, and gives a function for who is there now: state by viewer id. */
export async function attend(wire: Wire, topic: string) {
  const here = new Map();
  const add = (members = []) => members.forEach(({ id, state }) => here.set(id, state));
  add((await wire.join(topic)).presence);
  return () => {
    for (const change of wire.presence.splice(0)) {
      if (change.here) here.clear();
      add(change.here ?? change.joins);
      for (const id of change.leaves ?? []) here.delete(id);
    }
    return Object.fromEntries(here);
  };
}
