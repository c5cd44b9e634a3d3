import { expect, test } from "vitest";
import type { Result } from "../../shared/protocol.ts";
import { applyResultChange } from "../../shared/result-changes.ts";

test("splices apply in order, figures replace, and the old result stays as it was", () => {
  const result: Result = { ids: [1, 2, 3], total_count: 3, page: 1, next: "a" };
  const before = structuredClone(result);
  const changed = applyResultChange(result, {
    ids: [
      [0, 1],
      [1, 1, 8, 9],
    ],
    total_count: 4,
    next: null,
  });
  expect(changed).toEqual({ ids: [2, 8, 9], total_count: 4, page: 1, next: null });
  expect(result).toEqual(before);
});

test("a new parent starts with no children, an emptied one is dropped, and its path stays", () => {
  const result: Result = { ids: [], links: { posts: [[[1, "a"], [10]]], tags: [[1, ["x"]]], user: [[1, [7]]] } };
  const before = structuredClone(result);
  const { links } = applyResultChange(result, {
    links: {
      posts: [
        [
          [1, "a"],
          [1, 0, 11],
          [0, 0, 9],
        ],
        [
          [2, "b"],
          [0, 0, 20],
        ],
      ],
      tags: [[1, [0, 1]]],
    },
  });
  expect(links).toEqual({
    posts: [
      [
        [1, "a"],
        [9, 10, 11],
      ],
      [[2, "b"], [20]],
    ],
    tags: [],
    user: [[1, [7]]],
  });
  expect(result).toEqual(before);
});

test("a splice may insert more keys than a function takes arguments", () => {
  const many = Array.from({ length: 300_000 }, (_, i) => [i, i]);
  const { ids } = applyResultChange({ ids: ["a", "b", "c"] }, { ids: [[1, 1, ...many]] });
  expect([ids.length, ids[0], ids[1], ids.at(-1)]).toEqual([300_002, "a", [0, 0], "c"]);
});

test("a row's aggregates are replaced, added or dropped, and the others stay", () => {
  const result: Result = {
    ids: [],
    aggregates: {
      "": [
        [1, { n: 1 }],
        [2, { n: 2 }],
        [3, { n: 3 }],
      ],
    },
  };
  const { aggregates } = applyResultChange(result, {
    aggregates: {
      "": [
        [1, { n: 5 }],
        [2, null],
        [4, { n: 0 }],
      ],
    },
  });
  expect(aggregates).toEqual({
    "": [
      [1, { n: 5 }],
      [3, { n: 3 }],
      [4, { n: 0 }],
    ],
  });
});
