// What differs between the places where the client runs.

/** 128 random bits. It avoids `crypto.randomUUID`, which pages served over plain HTTP lack. */
export function randomId(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}
