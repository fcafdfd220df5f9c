// docs/reference, which is made from the source so that it cannot drift.
import { apiPage, pageNameOf } from "./api.mjs";
import { commandsPage } from "./commands.mjs";
import { errorsPage } from "./errors.mjs";

const NOTE = "<!-- Made from the source by: npm run api -- --write -->";

/** The text of each file. `exportsByPath` is as `apiPage` takes it. */
export async function referencePages(exportsByPath) {
  const paths = [...exportsByPath.keys()].map((subpath) => `- [\`${subpath}\`](${pageNameOf(subpath)})`);
  const pages = [
    ["README.md", ["# Reference\n", "- [Commands](commands.md)", "- [Error codes](errors.md)", ...paths].join("\n")],
    ["commands.md", await commandsPage()],
    ["errors.md", errorsPage()],
    ...[...exportsByPath].map(([subpath, names]) => [pageNameOf(subpath), apiPage(subpath, names)]),
  ];
  return pages.map(([name, text]) => [`docs/reference/${name}`, `${NOTE}\n\n${text}\n`]);
}
