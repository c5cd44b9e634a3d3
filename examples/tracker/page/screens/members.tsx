import { Link } from "wouter";
import { ROLES, type Role } from "../../constants.ts";
import { Avatar, Missing, Waiting } from "../parts/bits.tsx";
import { LiveText } from "../parts/fields.tsx";
import { useProject, useUsers } from "../queries.ts";
import { account, type RowOf } from "../store.ts";
import { addMember, changeRole, removeMember, renameProject } from "../writes.ts";

function MemberControls({ member, name }: { member: RowOf<"members">; name: string }) {
  return (
    <>
      <select
        aria-label={`Role of ${name}`}
        value={member.role}
        onChange={({ target }) => changeRole(member.id, target.value as Role)}
      >
        {ROLES.map((role) => (
          <option key={role}>{role}</option>
        ))}
      </select>
      <button className="danger" aria-label={`Remove ${name}`} onClick={() => removeMember(member)}>
        Remove
      </button>
    </>
  );
}

export function Members({ project_id }: { project_id: string }) {
  const { project, role, loading, error } = useProject(project_id);
  const users = useUsers();
  if (!project) return loading || error ? <Waiting error={error} /> : <Missing what="project" />;
  const isOwner = role === "owner";

  function controlsFor({ id, name }: RowOf<"users">, member: RowOf<"members"> | undefined) {
    if (!isOwner || id === account?.id) return <span>{member?.role ?? "not a member"}</span>;
    if (member) return <MemberControls member={member} name={name} />;
    return (
      <button className="primary" aria-label={`Add ${name}`} onClick={() => addMember(project_id, id)}>
        Add
      </button>
    );
  }

  return (
    <>
      <header className="toolbar">
        <Link href={`/projects/${project_id}`} className="back">
          ← Board
        </Link>
      </header>
      <div className="members">
        {isOwner ? (
          <LiveText
            label="Project name"
            value={project.name}
            maxLength={60}
            onSave={(name) => renameProject(project_id, name)}
          />
        ) : (
          <h1>{project.name}</h1>
        )}
        <p className="byline">Owners manage members, editors change issues, and guests read and comment.</p>
        <ul>
          {users.map((user) => {
            const member = project.members.find(({ user_id }) => user_id === user.id);
            return (
              <li key={user.id}>
                <Avatar user={user} />
                <strong>{user.name}</strong>
                {controlsFor(user, member)}
              </li>
            );
          })}
        </ul>
      </div>
    </>
  );
}
