// The writes that change more than one row. All others are write rules, in resources.ts.
import { mutation, ReplenishError } from "replenish/server";
import { z } from "zod";
import { Issue, Member, Project } from "./entities.ts";
import { projectName } from "./resources.ts";

export const mutations = {
  create_project: mutation(
    z.object({ id: z.uuid(), name: projectName, member_id: z.uuid() }),
    async ({ db, viewer, input: { id, name, member_id } }) => {
      await db.insert(Project, { id, name });
      await db.insert(Member, { id: member_id, project_id: id, user_id: String(viewer.id), role: "owner" });
    },
  ),

  remove_member: mutation(
    z.object({ project_id: z.uuid(), user_id: z.string() }),
    async ({ db, viewer, input: { project_id, user_id } }) => {
      const isOwner = await db.existsBy(Member, { project_id, user_id: String(viewer.id), role: "owner" });
      if (!isOwner || user_id === viewer.id)
        throw new ReplenishError("forbidden", "only an owner may remove a member, and not themselves");
      await db.update(Issue, { project_id, assignee_id: user_id }, { assignee_id: null });
      await db.delete(Member, { project_id, user_id });
    },
  ),
};
