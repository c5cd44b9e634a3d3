import type { StandardSchemaV1 } from "@standard-schema/spec";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Catalog } from "../../app/catalog.ts";
import type { Viewer } from "../../app/viewer.ts";
import { wireJson } from "../../database/schema/values.ts";
import { invalid } from "../../database/write/violations.ts";
import type { Write } from "../../database/write/write.ts";
import { clip } from "../../query/mistakes.ts";
import { viewerKey } from "../../app/viewer.ts";
import type { Writer } from "../../database/write/writer.ts";
import type { ClientState, Pending } from "../connections/client-state.ts";
import type { Cycle } from "../cycle/cycle.ts";
import type { Scheduler } from "../cycle/scheduler.ts";

/** A long list of wrong items would otherwise give a reply far larger than its request. */
const MOST_ISSUES = 50;

function inputError(issues: readonly StandardSchemaV1.Issue[]): ReplenishError {
  const errors = new Map<string, string[]>();
  for (const { path = [], message } of issues.slice(0, MOST_ISSUES)) {
    const field = clip(path.map((step) => String(typeof step === "object" ? step.key : step)).join(".")) || "base";
    errors.set(field, [...(errors.get(field) ?? []), message.slice(0, 500)]);
  }
  return invalid(Object.fromEntries(errors));
}

export interface MutationCall {
  name: string;
  input?: unknown;
  id?: string;
}

/** TypeORM's errors that are a client's to hear of. Their own messages hold the query's criteria, so those stay here. */
function refusalFor(error: unknown): unknown {
  for (let inner = error, depth = 0; inner instanceof Error && depth < 8; inner = inner.cause, depth++) {
    if (inner instanceof ReplenishError) break;
    if (inner.name === "EntityNotFoundError") return new ReplenishError("not_found", "the row does not exist");
    if (inner.name === "OptimisticLockVersionMismatchError") return invalid({ base: ["was changed by someone else"] });
  }
  return error;
}

/**
 * The write that runs a mutation and gives its result as JSON. The name, viewer and input are checked only when it
 * runs. That keeps calls in order, and a retry gets its stored result even if the app has changed since.
 */
export function mutationWrite(
  catalog: Catalog,
  viewer: Viewer | undefined,
  { name, input, id }: MutationCall,
): Write<string> {
  const mutation = catalog.mutations.get(name);
  return {
    name: mutation && name,
    sender: viewerKey(viewer?.id),
    receipt: id === undefined ? undefined : [viewerKey(viewer?.id), id],
    async run(context) {
      if (!mutation) throw new ReplenishError("bad_request", `unknown mutation "${clip(name)}"`);
      if (!viewer && !mutation.anonymous) throw new ReplenishError("unauthorized", `${name} needs a signed-in viewer`);
      const checked = await mutation.schema["~standard"].validate(input);
      if (checked.issues) throw inputError(checked.issues);
      try {
        return wireJson(await mutation.run({ ...context, viewer: viewer as never, input: checked.value as never }));
      } catch (error) {
        throw refusalFor(error);
      }
    },
  };
}

interface MutateRequest {
  sync: { catalog: Catalog; cycle: Cycle; scheduler: Scheduler; writer: Writer };
  client: ClientState;
  ok(json: string): void;
  fail(error: unknown): void;
}

/** Handles a client's `mutate` event. */
export function mutate(request: MutateRequest, call: MutationCall & { id: string }): void {
  const { sync, client } = request;
  const { cycle, scheduler } = sync;
  const pending: Pending = {};
  const write = mutationWrite(sync.catalog, client.viewer, call);
  write.sender = client;
  write.committing = () => cycle.expect(client, call.id, pending);
  const fail = (error: unknown) => {
    cycle.forget(client, call.id);
    request.fail(error);
  };
  // The scheduler sends the reply, so that it follows the delta that carries the write.
  sync.writer.submit(write).then(
    (result) => {
      pending.committed = ++scheduler.clock;
      scheduler.enqueue(client, { read: () => request.ok(`{"status":"ok","response":${result}}`), fail });
    },
    (error: unknown) => scheduler.enqueue(client, { run: () => fail(error), fail }),
  );
}
