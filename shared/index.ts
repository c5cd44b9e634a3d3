export { backfill, UnsupportedRelationError } from "./normalize/backfill.ts";
export { denormalize } from "./normalize/denormalize.ts";
export type { Link, NormalizedMap } from "./normalize/map.ts";
export { FieldMismatchError, merge } from "./normalize/merge.ts";
export { normalize } from "./normalize/normalize.ts";
export { render } from "./normalize/render.ts";
