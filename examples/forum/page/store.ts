import { connect, indexedDb, ReplenishError } from "replenish/client";
import { createHooks } from "replenish/react";
import type { ForumApp } from "../app/index.ts";
import { reportRefusal } from "./notices.ts";

export const TOKEN = "forum.token";
export const token = () => localStorage.getItem(TOKEN);

export const store = connect<ForumApp>(location.origin, {
  token,
  persist: indexedDb(),
  onError: (error, write) =>
    write && error instanceof ReplenishError ? reportRefusal(error, write.input) : console.error(error),
});

export const { useMutation, usePending, usePresence, useQuery, useRow, useStatus, useTopic, useViewer } =
  createHooks<ForumApp>();

export type RowOf<R extends keyof Resources> = Readonly<Resources[R]["row"]>;
type Resources = NonNullable<ForumApp["~schema"]>["resources"];

/** The signed-in user. Holding this row is also what gives their pending posts an author. */
export const useMe = () => useRow("users", useViewer() ?? null).row;
