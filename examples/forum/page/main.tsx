import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { StoreProvider } from "replenish/react";
import { Route, Switch } from "wouter";
import { Shell } from "./parts/shell.tsx";
import { NotFound } from "./parts/states.tsx";
import { Account } from "./screens/account.tsx";
import { Category } from "./screens/category.tsx";
import { Home } from "./screens/home.tsx";
import { FromGitHub, FromLink, Unsubscribe } from "./screens/landings.tsx";
import { Notifications } from "./screens/notifications.tsx";
import { Search } from "./screens/search.tsx";
import { SignIn, SignUp } from "./screens/sign-in.tsx";
import { Thread } from "./screens/thread.tsx";
import { User } from "./screens/user.tsx";
import { followSession } from "./session.ts";
import { store } from "./store.ts";

followSession();

createRoot(document.getElementById("root")!).render(
  <StrictMode>
    <StoreProvider store={store}>
      <Shell>
        <Switch>
          <Route path="/" component={Home} />
          <Route path="/c/:slug">{({ slug }) => <Category key={slug} slug={slug} />}</Route>
          <Route path="/t/:slug">{({ slug }) => <Thread key={slug} slug={slug} />}</Route>
          <Route path="/u/:username">{({ username }) => <User key={username} username={username} />}</Route>
          <Route path="/search" component={Search} />
          <Route path="/notifications" component={Notifications} />
          <Route path="/account" component={Account} />
          <Route path="/sign-in" component={SignIn} />
          <Route path="/sign-up" component={SignUp} />
          <Route path="/sign-in/link" component={FromLink} />
          <Route path="/sign-in/github" component={FromGitHub} />
          <Route path="/unsubscribe" component={Unsubscribe} />
          <Route>
            <NotFound what="page" />
          </Route>
        </Switch>
      </Shell>
    </StoreProvider>
  </StrictMode>,
);
