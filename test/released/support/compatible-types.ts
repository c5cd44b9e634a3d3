// Compiled by program.test.ts, never run. What a program gives to Replenish must still be accepted, and what it gets
// must still be what it expects.
import type * as ReleasedClient from "released/client";
import type * as ReleasedServer from "released/server";
import type * as ReleasedShared from "released/shared";
import type * as Client from "replenish/client";
import type * as Server from "replenish/server";
import type * as Shared from "replenish/shared";

/** Compiles only if a `From` can be used as a `To`. */
type Fits<From extends To, To> = [From, To];

/** `Fits` lets an optional property go missing, and this does not. */
type Accepts<Today, Released extends Today & Record<Exclude<keyof Released, keyof Today>, "is gone">> = Released;

/** A transport is made by the version that mounts it. */
type WithoutTransports<Options> = Omit<Options, "transports">;

export type Given = [
  Accepts<WithoutTransports<Server.ServeOptions>, WithoutTransports<ReleasedServer.ServeOptions>>,
  Accepts<Partial<Server.Limits>, Partial<ReleasedServer.Limits>>,
  Accepts<Server.Viewer, ReleasedServer.Viewer>,
  Fits<ReleasedServer.Authenticate, Server.Authenticate>,
  Accepts<Client.ConnectOptions, ReleasedClient.ConnectOptions>,
  Accepts<Client.Persistence, ReleasedClient.Persistence>,
  Fits<ReleasedShared.NormalizedMap, Shared.NormalizedMap>,
];

export type Got = [
  Fits<Server.Server, ReleasedServer.Server>,
  Fits<Server.Limits, ReleasedServer.Limits>,
  Fits<Server.Transaction, ReleasedServer.Transaction>,
  Fits<Server.TransactionContext, ReleasedServer.TransactionContext>,
  Fits<typeof Server.jwt, typeof ReleasedServer.jwt>,
  Fits<Client.Store, ReleasedClient.Store>,
  Fits<Client.Draft, ReleasedClient.Draft>,
  Fits<Client.Page, ReleasedClient.Page>,
  Fits<Client.Presence, ReleasedClient.Presence>,
  Fits<Client.Member, ReleasedClient.Member>,
  Fits<Client.PendingWrite, ReleasedClient.PendingWrite>,
  Fits<Client.Status, ReleasedClient.Status>,
  Fits<ReleasedClient.Status, Client.Status>,
  Fits<Client.ReplenishError, ReleasedClient.ReplenishError>,
  Fits<typeof Client.indexedDb, typeof ReleasedClient.indexedDb>,
  Fits<Shared.Link, ReleasedShared.Link>,
  Fits<Shared.NormalizedMap, ReleasedShared.NormalizedMap>,
];
