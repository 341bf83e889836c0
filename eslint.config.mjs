import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

// The linter is installed in .ci/lint, so that installing the package from git does not fetch it.
const require = createRequire(new URL(".ci/lint/", import.meta.url));
const { defineConfig, globalIgnores } = require("eslint/config");
const js = require("@eslint/js");
const globals = require("globals");
const typescript = require("typescript-eslint");

const browserFiles = ["internal/console/static/**", "examples/saas/static/**"];

export default defineConfig(
  globalIgnores(["**/dist/", "**/.venv/"]),
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error" } },
  { ignores: browserFiles, languageOptions: { globals: globals.node } },
  { files: browserFiles, languageOptions: { globals: globals.browser } },
  {
    files: ["**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: fileURLToPath(new URL(".", import.meta.url)) },
    },
  },
);
