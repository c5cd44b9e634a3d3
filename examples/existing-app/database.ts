// Stands for the app that you already have. It knows nothing of Replenish.
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";

@Entity()
export class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") text!: string;
  @Column("text", { name: "owner_id" }) ownerId!: string;
}

const url = process.env.DATABASE_URL ?? "notes.sqlite";

export const dataSource = new DataSource({
  ...(url.startsWith("postgres") ? { type: "postgres", url } : { type: "better-sqlite3", database: url }),
  entities: [Note],
  synchronize: true,
});

/** Stands for your own check of a session or token. Here the token `demo:ann` is the demo user ann. */
export async function findUser(token: string | undefined) {
  const id = /^demo:(\w+)$/.exec(token ?? "")?.[1];
  return id === undefined ? null : { id };
}
