// What differs between the places where the client runs. React Native, for one, has no `crypto`.

/** 128 random bits. It avoids `crypto.randomUUID`, which pages served over plain HTTP lack. */
export function randomId(): string {
  const parts = new Uint32Array(4);
  // An id must be unique but need not be secret, since the server keeps each viewer's ids apart.
  if (typeof globalThis.crypto?.getRandomValues === "function") return crypto.getRandomValues(parts).join("-");
  return parts.map((_, i) => Math.random() * 2 ** 32 + (i === 0 ? Date.now() : 0)).join("-");
}

/**
 * Milliseconds on a clock that nobody can set, for measuring how long something took. It may stand still while the
 * device sleeps, so a duration is never too long, but can be too short. It stands still for good where there is none.
 */
export function steadyNow(): number {
  return globalThis.performance?.now() ?? 0;
}
