import { DEMO_ACCOUNTS } from "../../constants.ts";
import { Avatar, Icon } from "../parts/bits.tsx";
import { signIn } from "../store.ts";

export function SignIn() {
  return (
    <main className="sign-in">
      <p className="brand">
        <Icon name="board" /> Tracker
      </p>
      <h1>Choose a demo account</h1>
      <p>This is a demo sign-in, with no passwords. Open a second window as another account to see changes arrive.</p>
      {DEMO_ACCOUNTS.map((account) => (
        <button key={account.id} onClick={() => signIn(account.id)}>
          <Avatar user={account} />
          <strong>{account.name}</strong>
          <span>{account.about}</span>
        </button>
      ))}
    </main>
  );
}
