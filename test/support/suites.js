import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const TEST_FOLDER = fileURLToPath(new URL("..", import.meta.url));

/** These need peers, public test files or other engines, so `npm test` leaves them to their own scripts. */
const SEPARATE = ["interop", "conformance", "cross", "bench", "engine", "board"];

function testsUnder(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return folder === TEST_FOLDER && SEPARATE.includes(entry.name) ? [] : testsUnder(path);
    return entry.name.endsWith(".test.js") ? [path] : [];
  });
}

/** The unit tests that run on every engine. */
export const portableTests = () =>
  testsUnder(TEST_FOLDER)
    .sort()
    .filter((path) => !path.endsWith(".node.test.js"));
