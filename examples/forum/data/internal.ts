// The tables that no client sees. Their times are in milliseconds since the epoch.
import { EntitySchema } from "typeorm";

const textKey = { type: "text", primary: true } as const;
const integer = { type: "integer" } as const;
const time = { type: "bigint" } as const;

/** A token holds only while its session's row is there. */
export const Session = new EntitySchema<{ id: string; user_id: number; expires_at: number }>({
  name: "sessions",
  columns: { id: textKey, user_id: integer, expires_at: time },
});

export const SignInLink = new EntitySchema<{ hash: string; user_id: number; expires_at: number }>({
  name: "sign_in_links",
  columns: { hash: textKey, user_id: integer, expires_at: time },
});

/** A mail to send: about a post, or with none a sign-in link. It is written when it is sent, so no secret waits here. */
export interface Mail {
  id: string;
  user_id: number;
  post_id: number | null;
  due_at: number;
  attempts: number;
}

export const Mail = new EntitySchema<Mail>({
  name: "outbox",
  columns: { id: textKey, user_id: integer, post_id: { ...integer, nullable: true }, due_at: time, attempts: integer },
});

export const Secret = new EntitySchema<{ name: string; value: string }>({
  name: "secrets",
  columns: { name: textKey, value: { type: "text" } },
});

export const Import = new EntitySchema<{ fingerprint: string }>({ name: "imports", columns: { fingerprint: textKey } });

export const internal = [Session, SignInLink, Mail, Secret, Import];
