// Private group conversations. The rules alone take the messages off a removed member's screen.
import { defineApp, mutation, ReplenishError, resource, type Authenticate, type Viewer } from "replenish/server";
import { EntitySchema } from "typeorm";
import { z } from "zod";

interface Conversation {
  id: number;
  owner_id: number;
  members: Member[];
}

interface Member {
  conversation_id: number;
  user_id: number;
  conversation: Conversation;
}

const id = { type: "integer", primary: true, generated: true } as const;
const integer = { type: "integer" } as const;
const conversation = { type: "many-to-one", target: "conversations", joinColumn: { name: "conversation_id" } } as const;

const Conversation = new EntitySchema<Conversation>({
  name: "conversations",
  columns: { id, owner_id: integer },
  relations: { members: { type: "one-to-many", target: "members", inverseSide: "conversation" } },
});

const Member = new EntitySchema<Member>({
  name: "members",
  columns: { conversation_id: { ...integer, primary: true }, user_id: { ...integer, primary: true } },
  relations: { conversation },
});

const Message = new EntitySchema<Member & { id: number; text: string }>({
  name: "messages",
  columns: { id, conversation_id: integer, user_id: integer, text: { type: "text" } },
  relations: { conversation },
  indices: [{ columns: ["conversation_id"] }],
});

const joined = (viewer?: Viewer) => ({ members: { some: { user_id: viewer?.id } } });
const within = (viewer?: Viewer) => ({ conversation: joined(viewer) });

const start = mutation(z.object({ user_ids: z.array(z.int32()).max(100) }), async ({ db, viewer, input }) => {
  const { id, owner_id } = await db.save(Conversation, { owner_id: Number(viewer.id) });
  for (const user_id of new Set([owner_id, ...input.user_ids]))
    await db.insert(Member, { conversation_id: id, user_id });
  return { id };
});

const say = mutation(
  z.object({ conversation_id: z.int32(), text: z.string().min(1).max(4000) }),
  async ({ db, viewer, input }) => {
    const member = { conversation_id: input.conversation_id, user_id: Number(viewer.id) };
    if (!(await db.existsBy(Member, member))) throw new ReplenishError("not_found", "there is no such conversation");
    await db.insert(Message, { ...member, text: input.text });
  },
);

const remove_member = mutation(
  z.object({ conversation_id: z.int32(), user_id: z.int32() }),
  async ({ db, viewer, input }) => {
    const owns = await db.existsBy(Conversation, { id: input.conversation_id, owner_id: Number(viewer.id) });
    if (!owns && input.user_id !== Number(viewer.id))
      throw new ReplenishError("forbidden", "only the owner may remove others");
    await db.delete(Member, input);
  },
);

export const chat = (authenticate: Authenticate) =>
  defineApp({
    authenticate,
    resources: {
      conversations: resource(Conversation, { fields: ["id", "owner_id"], read: joined }),
      members: resource(Member, { fields: ["conversation_id", "user_id"], read: within }),
      messages: resource(Message, { fields: ["id", "conversation_id", "user_id", "text"], read: within }),
    },
    mutations: { start, say, remove_member },
  });
