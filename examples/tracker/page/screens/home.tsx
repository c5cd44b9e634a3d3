import { Redirect } from "wouter";
import { Waiting } from "../parts/bits.tsx";
import { useProjects } from "../queries.ts";

/** Opens the project with the most members. */
export function Home() {
  const { rows, loading, error } = useProjects();
  if (loading || error) return <Waiting error={error} />;
  const [largest] = rows.toSorted((one, other) => other.members.length - one.members.length);
  if (!largest) return <p className="note">You are in no project yet. Make one with “New project”.</p>;
  return <Redirect href={`/projects/${largest.id}`} replace />;
}
