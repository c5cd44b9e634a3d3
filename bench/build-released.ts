// Builds the latest release and prints where it is. It runs uncompiled, as the builder finds the repository from its own path.
import { pathToFileURL } from "node:url";
import { releases } from "../test/released/releases.ts";
import { folderOf } from "../test/released/support/build.ts";

console.log(`${pathToFileURL(folderOf(releases.at(-1)!)).href}/dist/`);
