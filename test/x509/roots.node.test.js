import { rootCertificates } from "node:tls";
import { builtInRoots } from "../../src/x509/index.ts";
import { indexRoots } from "../../src/x509/root-index.ts";
import { EMAIL_ROOTS, SERVER_ROOTS } from "../../src/x509/root-lists.ts";
import assert from "../support/assert.js";

describe("the built-in roots", () => {
  it("are all readable, and each is found by its subject", () => {
    const [roots, index] = [builtInRoots(), indexRoots([SERVER_ROOTS, EMAIL_ROOTS])];
    assert.equal(roots.length, rootCertificates.length);
    for (const root of roots) {
      assert.deepEqual(
        [root.defect, root.isCa, root.profile.unknownCritical],
        [undefined, true, []],
        String(root.subject),
      );
      assert.ok(index.withSubject(root.subject).some((found) => found.equals(root)));
    }
  });

  it("carry Mozilla's distrust dates, and include roots that are only for e-mail", () => {
    const dated = builtInRoots().filter(({ rootTrust }) => rootTrust.server !== true);
    const doubted = builtInRoots().filter(({ subject }) => /O=(Entrust|AffirmTrust|e-commerce)/.test(subject));
    const dateOf = ({ rootTrust }) => rootTrust.server;
    assert.deepEqual(
      doubted
        .filter((root) => !/2048/.test(root.subject))
        .map(dateOf)
        .filter((date) => date === true),
      [],
    );
    assert.ok(dated.every((root) => !isNaN(Date.parse(dateOf(root)))));
    const onlyForEmail = builtInRoots({ purpose: "email" }).filter(({ rootTrust }) => !rootTrust.server);
    assert.ok(onlyForEmail.length > 10);
    for (const root of onlyForEmail)
      assert.ok(
        indexRoots([SERVER_ROOTS, EMAIL_ROOTS])
          .withSubject(root.subject)
          .some((found) => found.equals(root)),
      );
  });
});
