// Everyone sees exact counts, and only their own vote.
import { defineApp, mutation, ReplenishError, resource, type Authenticate } from "replenish/server";
import { EntitySchema } from "typeorm";
import { z } from "zod";

const integer = { type: "integer" } as const;

const Choice = new EntitySchema<{ id: number; poll_id: number; text: string; votes: number }>({
  name: "choices",
  columns: {
    id: { ...integer, primary: true, generated: true },
    poll_id: integer,
    text: { type: "text" },
    votes: { ...integer, default: 0 },
  },
});

const Vote = new EntitySchema<{ poll_id: number; user_id: number; choice_id: number }>({
  name: "votes",
  columns: { poll_id: { ...integer, primary: true }, user_id: { ...integer, primary: true }, choice_id: integer },
});

const vote = mutation(z.object({ choice_id: z.int32() }), async ({ db, viewer, input }) => {
  const choice = await db.findOneBy(Choice, { id: input.choice_id });
  if (!choice) throw new ReplenishError("not_found", "there is no such choice");
  const voter = { poll_id: choice.poll_id, user_id: Number(viewer.id) };
  const earlier = await db.findOneBy(Vote, voter);
  if (earlier) await db.decrement(Choice, { id: earlier.choice_id }, "votes", 1);
  await db.increment(Choice, { id: choice.id }, "votes", 1);
  await db.save(Vote, { ...voter, choice_id: choice.id });
});

export const poll = (authenticate: Authenticate) =>
  defineApp({
    authenticate,
    resources: {
      choices: resource(Choice, { fields: ["id", "poll_id", "text", "votes"], read: true }),
      votes: resource(Vote, {
        fields: ["poll_id", "user_id", "choice_id"],
        read: (viewer) => ({ user_id: viewer?.id }),
      }),
    },
    mutations: { vote },
  });
