import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { StoreProvider } from "replenish/react";
import { Route, Switch } from "wouter";
import { Missing } from "./parts/bits.tsx";
import { Shell } from "./parts/shell.tsx";
import { Board } from "./screens/board.tsx";
import { Feed } from "./screens/feed.tsx";
import { Home } from "./screens/home.tsx";
import { IssueScreen } from "./screens/issue.tsx";
import { Members } from "./screens/members.tsx";
import { SignIn } from "./screens/sign-in.tsx";
import { account, store } from "./store.ts";

navigator.serviceWorker?.register("/service-worker.js").catch(console.error);

function Tracker() {
  return (
    <Shell>
      <Switch>
        <Route path="/" component={Home} />
        <Route path="/feed" component={Feed} />
        <Route path="/projects/:id">{({ id }) => <Board key={id} project_id={id} />}</Route>
        <Route path="/projects/:id/members">{({ id }) => <Members key={id} project_id={id} />}</Route>
        <Route path="/issues/:id">{({ id }) => <IssueScreen key={id} id={id} />}</Route>
        <Route>
          <Missing what="page" />
        </Route>
      </Switch>
    </Shell>
  );
}

createRoot(document.getElementById("root")!).render(
  <StrictMode>
    <StoreProvider store={store}>{account ? <Tracker /> : <SignIn />}</StoreProvider>
  </StrictMode>,
);
