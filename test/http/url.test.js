import { parseUrl } from "../../src/net/url.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";

describe("URLs", () => {
  it("takes a URL apart @core", () => {
    assert.deepEqual(parseUrl(" HTTP://Aladdin:open%20sesame@CRL.Example.org:8080/a/B.crl?x=1#top\r\n"), {
      scheme: "http",
      host: "crl.example.org",
      port: 8080,
      authority: "crl.example.org:8080",
      origin: "http://crl.example.org:8080",
      target: "/a/B.crl?x=1",
      href: "http://crl.example.org:8080/a/B.crl?x=1",
      authorization: "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==",
    });
    assert.equal(parseUrl("https://[::1]").host, "::1");
  });

  for (const [text, href] of [
    ["http://a", "http://a/"],
    ["http://a:80?q", "http://a/?q"],
    ["http://a:/", "http://a/"],
    ["https://a:443", "https://a/"],
    ["https://a:80", "https://a:80/"],
    ["http://[::1]:80/", "http://[::1]/"],
    ["http://a/Issuing CA(1).crl", "http://a/Issuing%20CA(1).crl"],
    ["http://a/Zürich%2f", "http://a/Z%C3%BCrich%2f"],
    ["http://a/MEow//8+Ag==", "http://a/MEow//8+Ag=="],
    ["http://a/x\r\nHost: b", "http://a/x%0D%0AHost:%20b"],
    ["http://b@c@a/d@e", "http://a/d@e"],
  ]) {
    it(`reads ${JSON.stringify(text)}`, () => assert.equal(parseUrl(text).href, href));
  }

  it("resolves the references of RFC 3986 §5.4", () => {
    const base = parseUrl("http://a/b/c/d;p?q");
    const expected = {
      g: "/b/c/g",
      "./g": "/b/c/g",
      "g/": "/b/c/g/",
      "/g": "/g",
      "?y": "/b/c/d;p?y",
      "#s": "/b/c/d;p?q",
      "": "/b/c/d;p?q",
      ".": "/b/c/",
      "..": "/b/",
      "../..": "/",
      "../../../g": "/g",
      "/./g": "/g",
      "g..": "/b/c/g..",
      "g;x=1/../y": "/b/c/y",
      "g?y/../x": "/b/c/g?y/../x",
    };
    for (const [text, target] of Object.entries(expected)) assert.equal(parseUrl(text, base).href, `http://a${target}`);
    assert.equal(parseUrl("//g", base).href, "http://g/");
  });

  it("passes credentials on to a path, and not to another host", () => {
    const base = parseUrl("http://u:p@a/");
    assert.equal(parseUrl("/x", base).authorization, "Basic dTpw");
    assert.equal(parseUrl("//b/x", base).authorization, undefined);
  });

  it("refuses what is not an HTTP URL, without showing a password", () => {
    const bad = ["", "a/b", "a:80", "http:a", "http://", "http:///a", "http://a b/", "http://a:65536", "http://a\\@b"];
    for (const text of bad) assert.throws(() => parseUrl(text), { code: "invalid-argument" });
    assert.throws(() => parseUrl("ldap:///CN=CA"), { code: "unsupported" });
    assert.throws(() => parseUrl("http://u:se/cret@a/"), { message: /^"a\/" is not a URL/ });
  });

  it("gives a target that fits a request line, and a URL that reads the same again", () =>
    holds(
      fc.property(fc.string({ unit: "binary" }), fc.string(), (first, second) => {
        const url = parseUrl(`http://a/${first}${second}`);
        assert.match(url.target, /^\/[!-~]*$/);
        assert.deepEqual(parseUrl(url.href), url);
      }),
    ));
});
