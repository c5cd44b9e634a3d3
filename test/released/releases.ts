/** Every release that today's code must keep working with. docs/releasing.md says how to add one. */
export const releases = [{ version: "0.1.0", commit: "c2767317f0987f9731ef4d91fe995dcb53c1344b" }];

export type Release = (typeof releases)[number];
