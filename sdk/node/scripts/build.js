// Compiles src twice, for `import` and for `require`. It installs the compiler if need be, so that
// `npm pack` works in a fresh clone. The repository's own package.json runs it for an install from git.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const compiler = "node_modules/typescript/bin/tsc";
// Standard output is left to `npm pack`, whose callers read the tarball's name from it.
const options = { stdio: ["ignore", process.stderr, process.stderr] };

if (!existsSync(compiler)) {
  // The flags undo settings inherited from the npm command that runs this script.
  execSync("npm ci --prefix . --include=dev --ignore-scripts --no-dry-run --no-global --no-audit --no-fund", options);
}
rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, [compiler, "--skipLibCheck"], options);
execFileSync(
  process.execPath,
  [compiler, "--noCheck", "--module", "commonjs", "--moduleResolution", "node10", "--outDir", "dist/cjs"],
  options,
);
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs" }\n');
