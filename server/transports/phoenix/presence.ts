import { createHash } from "node:crypto";
import type { Member, PresenceChange } from "../../../shared/protocol.ts";
import type { Channel } from "./channel.ts";

type PresenceEntry = readonly [id: string, presence: { metas: [Member["state"] & { phx_ref: string }] }];

const entries = new WeakMap<Member, PresenceEntry>();

/** Clients tell metas apart by `phx_ref`. Made from the content, it stays the same over a rejoin, on any server. */
function entryOf(member: Member): PresenceEntry {
  if (!entries.has(member)) {
    const id = String(member.id);
    const phx_ref = createHash("sha256")
      .update(JSON.stringify([id, member.state]))
      .digest("base64url")
      .slice(0, 16);
    entries.set(member, [id, { metas: [{ ...member.state, phx_ref }] }]);
  }
  return entries.get(member)!;
}

/**
 * One channel's members, in the events of Phoenix's Presence: a new state is a leave of the old one and a join of the
 * new.
 */
export class Roster {
  readonly #channel: Channel;
  #shown = new Map<PresenceEntry[0], PresenceEntry[1]>();

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  tell({ here, joins = [], leaves = [] }: Omit<PresenceChange, "topic">): void {
    if (here) {
      this.#shown = new Map(here.map(entryOf));
      this.#channel.push("presence_state", JSON.stringify(Object.fromEntries(this.#shown)));
    }
    const joined = joins
      .map(entryOf)
      .filter(([id, { metas }]) => this.#shown.get(id)?.metas[0].phx_ref !== metas[0].phx_ref);
    const left = [...leaves.map(String), ...joined.map(([id]) => id)]
      .filter((id) => this.#shown.has(id))
      .map((id) => [id, this.#shown.get(id)!] as const);
    if (joined.length + left.length === 0) return;
    for (const [id] of left) this.#shown.delete(id);
    for (const [id, presence] of joined) this.#shown.set(id, presence);
    const diff = { joins: Object.fromEntries(joined), leaves: Object.fromEntries(left) };
    this.#channel.push("presence_diff", JSON.stringify(diff));
  }
}
