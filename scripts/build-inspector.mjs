import { join } from "node:path";
import { build } from "vite";

const root = join(import.meta.dirname, "..");

export async function buildInspector() {
  // Vite would otherwise bundle React's development build under a test runner.
  process.env.NODE_ENV = "production";
  await build({
    configFile: false,
    logLevel: "warn",
    root: join(root, "server", "inspector", "page"),
    base: "/inspector/",
    build: {
      outDir: join(root, "dist", "inspector"),
      emptyOutDir: false,
      modulePreload: false,
      // The bundle holds copies of React and Socket.IO, whose licences must go with them.
      license: { fileName: "licenses.md" },
      rolldownOptions: { output: { entryFileNames: "inspector.js", assetFileNames: "inspector[extname]" } },
    },
  });
}
