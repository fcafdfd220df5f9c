// The commands cert, store and cms against OpenSSL, GnuTLS and the JDK.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { lichen, lichenCommand, needsPrograms, run, runOk, start, TARGETS, useFolder } from "../support/workstation.js";

describe("certificates and CMS with other people's tools", function () {
  this.timeout(180_000);
  needsPrograms("openssl", "certtool", "keytool");
  const folder = useFolder();
  const words = (line) => line.split(" ");
  const read = (name) => readFileSync(folder.file(name));
  const attempt = (line, target = "node") => lichen(target, words(line), { cwd: folder.path });
  const outputOf = ({ stdout, stderr }) => stdout + stderr;
  const tool = async (program, line) => outputOf(await runOk(program, words(line), { cwd: folder.path }));
  const openssl = (line) => tool("openssl", line);
  const LEGACY = "-provider legacy -provider default";
  async function ours(line, target) {
    const result = await attempt(line, target);
    assert.equal(result.status, 0, `${line}\n${outputOf(result)}`);
    return result.stdout;
  }
  const same = (name, original = "text") => assert.ok(read(name).equals(read(original)), name);

  before(async () => {
    writeFileSync(folder.file("text"), "Total: 12.50\r\n\0\n");
    writeFileSync(folder.file("large"), randomBytes(400_001));
    await ours("cert issue --kind root --subject CN=Plant,E=ops@example.org --out root.pem --key-out root.key");
    await ours(
      "cert issue --kind intermediate --subject Fleet --path-length 0 --permit dns:example.org --permit ip:10.0.0.0/8 --ca root.pem --ca-key root.key --out ca.pem",
    );
    await openssl("genpkey -genparam -algorithm DSA -pkeyopt dsa_paramgen_bits:2048 -out dsa.params");
    await openssl("genpkey -paramfile dsa.params -out dsa.key");
    await ours("cert issue --kind email --email dsa@example.org --key dsa.key --allow dsa --ca ca.pem --out dsa.crt");
    writeFileSync(folder.file("dsa.pem"), Buffer.concat([read("dsa.crt"), read("dsa.key")]));
    for (const type of ["rsa2048", "p256", "p521", "brainpoolP384r1", "ed25519"]) {
      await ours(
        `cert issue --kind email --email ${type}@example.org --key-type ${type} --ca ca.pem --out ${type}.pem`,
      );
    }
  });

  it("OpenSSL accepts certificates, requests and CRLs from each kind of key, strictly", async () => {
    for (const [key, signing] of [
      ["--key-type rsa2048", "--hash sha512"],
      ["--key-type rsa2048", "--pss"],
      ["--key-type p384", "--hash sha256"],
      ["--key-type ed25519", "--hash sha256"],
      ["--key dsa.key", "--allow dsa"],
    ]) {
      await ours(`cert issue --kind root --subject R ${key} ${signing} --out r.pem --key-out r.key --force`);
      await ours(`cert request --subject R2 --host a.example.org --key r.key ${signing} --out r.csr --force`);
      assert.match(await openssl("req -in r.csr -verify -noout"), /verify OK/);
      await ours(`cert issue --kind client --subject L --ca r.pem --ca-key r.key ${signing} --out l.pem --force`);
      await ours(`cert crl --ca r.pem --ca-key r.key ${signing} --out crl.pem`);
      await openssl(
        "verify -x509_strict -check_ss_sig -purpose sslclient -crl_check -CRLfile crl.pem -CAfile r.pem l.pem",
      );
    }
  });

  it("certifies OpenSSL's request without its wish to be a CA, within the name constraints", async () => {
    const verify =
      "verify -x509_strict -purpose sslserver -CAfile root.pem -untrusted ca.pem -verify_ip 10.1.2.3 web.pem";
    await openssl(
      "req -new -newkey rsa:2048 -nodes -keyout web.key -subj /CN=web -addext subjectAltName=DNS:web.example.org,IP:10.1.2.3 -addext basicConstraints=CA:TRUE -out web.csr",
    );
    await ours("cert issue --kind server --request web.csr --ca ca.pem --out web.pem");
    await openssl(verify);
    assert.match(await openssl("x509 -in web.pem -noout -text"), /CA:FALSE/);
    await ours(
      "cert issue --kind server --request web.csr --host example.net,10.1.2.3 --ca ca.pem --out web.pem --force",
    );
    await assert.rejects(openssl(verify), /permitted subtree violation/);
  });

  it("revokes by CRL and by OCSP, with the CA's key or a delegate's", async () => {
    await ours("cert issue --kind client --subject Stolen --ca ca.pem --out stolen.pem");
    await ours("cert issue --kind ocsp --subject Responder --ca ca.pem --out responder.pem");
    await ours("cert revoke stolen.pem --ca ca.pem --reason keyCompromise");
    for (let i = 0; i < 2; i++) await ours("cert crl --ca ca.pem --out fleet.crl");
    assert.match(await openssl("crl -inform DER -in fleet.crl -noout -text"), /CRL Number: \s+2[^]*Key Compromise/);
    await assert.rejects(
      openssl("verify -crl_check -CRLfile fleet.crl -CAfile root.pem -untrusted ca.pem stolen.pem"),
      /revoked/,
    );
    assert.equal((await attempt("cert revoke root.pem --ca ca.pem")).status, 2);

    for (const signer of ["", " --cert responder.pem"]) {
      const line = `--state state-node cert respond --ca ca.pem --listen 127.0.0.1:0${signer}`;
      const server = start(...lichenCommand("node", words(line)), { cwd: folder.path });
      try {
        const [url] = await server.waitFor(/http:\S+/);
        const answer = await openssl(
          `ocsp -issuer ca.pem -cert p256.pem -cert stolen.pem -serial 5 -CAfile root.pem -verify_other ca.pem -no_proxy 127.0.0.1 -url ${url}`,
        );
        for (const part of [
          /Response verify OK/,
          /p256.pem: good/,
          /stolen.pem: revoked/,
          /keyCompromise/,
          /5: unknown/,
        ])
          assert.match(answer, part);
        assert.doesNotMatch(answer, /WARNING/);
        await ours(`cert issue --kind client --subject Live --ocsp-url ${url} --ca ca.pem --out live.pem --force`);
        const check = () =>
          lichen("node", words("verify live.pem --roots root.pem --json"), {
            cwd: folder.path,
            env: { http_proxy: "" },
          });
        assert.deepEqual(JSON.parse((await check()).stdout).chain[0].revocation.status, "good");
      } finally {
        await server.stop();
      }
    }
  });

  it("writes PFX files that OpenSSL, certtool and keytool open, and reads OpenSSL's", async () => {
    for (const [type, profile] of [
      ["rsa2048", " --legacy"],
      ["rsa2048", ""],
      ["p256", " --legacy"],
      ["ed25519", ""],
    ]) {
      await ours(`cert convert ${type}.pem --out x.pfx --name till --password secret --force${profile}`);
      assert.equal(statSync(folder.file("x.pfx")).mode & 0o777, 0o600);
      assert.match(
        await openssl("pkcs12 -in x.pfx -passin pass:secret -nodes -info"),
        profile ? /TripleDES/ : /AES-256/,
      );
      assert.match(await tool("certtool", "--p12-info --inder --infile x.pfx --password secret"), /BEGIN CERTIFICATE/);
      assert.match(
        await tool("keytool", "-certreq -alias till -keystore x.pfx -storepass secret"),
        /BEGIN NEW CERTIFICATE REQUEST/,
      );
    }
    for (const options of ["-legacy", "-iter 100", "-nomac", "-keypbe NONE -certpbe NONE"]) {
      await openssl(`pkcs12 -export -in p256.pem -passout pass:pässwörd€ -out y.pfx ${options}`);
      assert.equal(JSON.parse(await ours("cert show y.pfx --password pässwörd€ --json")).hasPrivateKey, true);
    }
    await ours("cert convert p256.pem --out x.pfx --password pässwörd€ --force --legacy");
    await openssl("pkcs12 -in x.pfx -passin pass:pässwörd€ -nodes");
  });

  it("signs and verifies with OpenSSL, both ways", async () => {
    const cases = [
      ["rsa2048", "--hash sha384", "-md sha384 -keyid -nodetach"],
      ["rsa2048", "--pss", "-keyopt rsa_padding_mode:pss -nodetach"],
      ["p256", "--also-cert rsa2048.pem", "-signer p521.pem -nodetach -stream"],
      ["brainpoolP384r1", "--detached", "-noattr"],
      ["dsa", "--allow dsa", "-nodetach"],
    ];
    for (const [index, [type, own, theirs]] of cases.entries()) {
      const content = index % 2 === 0 ? "large" : "text";
      await ours(`cms sign ${content} --cert ${type}.pem ${own} --out a`);
      await openssl(
        `cms -verify -binary -inform DER -in a -CAfile root.pem -out b${own === "--detached" ? ` -content ${content}` : ""}`,
      );
      same("b", content);
      await openssl(
        `cms -sign -binary -in ${content} -signer ${type}.pem -certfile ca.pem ${theirs} -outform PEM -out c`,
      );
      await ours(
        `cms verify c --roots root.pem --allow dsa --out d${own === "--detached" ? ` --content ${content}` : ""}`,
      );
      same("d", content);
    }
  });

  // OpenSSL 3.0 has no Ed25519 in CMS.
  it("signs and verifies Ed25519 with GnuTLS, both ways", async () => {
    await ours("cms sign text --cert ed25519.pem --pem --out a");
    writeFileSync(folder.file("a"), String(read("a")).replaceAll(" CMS-", " PKCS7-"));
    assert.match(
      await tool("certtool", "--p7-verify --infile a --load-ca-certificate root.pem"),
      /Signature status: ok/,
    );
    for (const attributes of ["--p7-time", "--no-p7-time"]) {
      await tool(
        "certtool",
        `--p7-sign ${attributes} --load-privkey ed25519.pem --load-certificate ed25519.pem --infile text --outfile c`,
      );
      await ours("cms verify c --roots root.pem --untrusted ca.pem");
    }
  });

  it("encrypts and decrypts with OpenSSL, both ways", async () => {
    const cases = [
      ...[
        "aes-128-cbc",
        "aes-192-cbc",
        "aes-256-cbc",
        "aes-128-gcm",
        "aes-192-gcm",
        "des3",
        "des",
        "rc2-40-cbc",
        "rc2-64-cbc",
        "rc2",
      ].map((cipher) => ["rsa2048", cipher]),
      [
        "rsa2048",
        "aes-256-gcm",
        " --oaep-label till",
        " -keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_label:6162 -keyid",
      ],
      ["p256", "aes-256-gcm", " --to rsa2048.pem p521.pem", " -keyid -recip p521.pem"],
      ["p521", "aes-128-cbc", "", " -keyopt ecdh_kdf_md:sha256"],
      ["brainpoolP384r1", "des3"],
    ];
    for (const [index, [type, cipher, own = "", theirs = ""]] of cases.entries()) {
      const [content, stream] = index % 2 === 0 ? ["text", ""] : ["large", " -stream"];
      await ours(`cms encrypt ${content} --to ${type}.pem --cipher ${cipher}${own} --out a`);
      await openssl(`cms -decrypt ${LEGACY} -binary -inform DER -in a -recip ${type}.pem -out b`);
      same("b", content);
      await openssl(
        `cms -encrypt ${LEGACY} -binary -${cipher}${stream} -in ${content} -outform DER -out c -recip ${type}.pem${theirs}`,
      );
      await ours(`cms decrypt c --cert ${type}.pem --out d`);
      same("d", content);
    }
  });

  for (const target of TARGETS) {
    it(`enrols a device on ${target}, and leaves no output after a failed check`, async () => {
      const on = (line) => ours(line, target);
      await on(`cert request --email ${target}@example.org --key-out ${target}.key --out ${target}.csr`);
      await ours(`cert issue --kind email --request ${target}.csr --ca ca.pem --out ${target}.crt`);
      await on(`store add my ${target}.crt --key ${target}.key --name me`);
      await on("cms sign large --cert cert:/my/me --out signed");
      assert.match((await attempt("cms verify signed --offline", target)).stdout, /Signature: good[^]*unknown-ca/);
      await on("store add root root.pem");
      await on("cms verify signed --offline");
      await on("cms encrypt large --to cert:/my/me --out sealed");
      await on("cms decrypt sealed --out opened");
      same("opened", "large");
      for (const [name, verb] of [
        ["signed", "verify"],
        ["sealed", "decrypt"],
      ]) {
        const bytes = read(name);
        bytes[200_000] ^= 1;
        writeFileSync(folder.file(name), bytes);
        assert.equal((await attempt(`cms ${verb} ${name} --out never`, target)).status, 1);
      }
      assert.ok(!existsSync(folder.file("never")) && !readdirSync(folder.path).some((name) => name.endsWith(".tmp")));
      await on("store remove my me");
      assert.equal((await attempt(`store find --email ${target}@example.org`, target)).status, 1);
    });
  }

  it("trusts only the top of a chain's file, bans only its leaf, and replaces no key unasked", async () => {
    const on = (line) => lichen("node", words(line), { cwd: folder.path, state: folder.file("chains") });
    for (const [store, subject] of [
      ["root", "CN=Fleet"],
      ["disallowed", "CN=p256@example.org"],
    ]) {
      await on(`store add ${store} p256.pem`);
      const { certificates } = JSON.parse((await on(`store list ${store} --json`)).stdout);
      assert.deepEqual(
        certificates.map((one) => one.subject),
        [subject],
      );
    }
    assert.match(
      (await on("cert issue --kind root --subject New --out new.pem --key-out root.key")).stderr,
      /exists already/,
    );
    assert.match((await on("cert crl --ca ca.pem --out none.crl")).stderr, /no records/);
  });

  it("keeps a store whole when the power is cut at each write @long", async () => {
    for (let write = 1, isDone = false; !isDone; write++) {
      const state = folder.file(`cut-${write}`);
      const device = (line) => lichen("ce", words(line), { cwd: folder.path, state });
      await device("store add my p256.pem --name old");
      const cut = [
        "--state",
        state,
        "emulate",
        "ce",
        "--set",
        `powerCutAtWrite=${write}`,
        ...words("store add my p256.pem --name new"),
      ];
      isDone = (await run(...lichenCommand("node", cut), { cwd: folder.path })).status === 0;
      const { status, stdout } = await device("store list my");
      assert.equal(status, 0);
      assert.match(stdout, isDone ? /^my.* key .*\(new\)\n$/ : /^my.* key .*\((old|new)\)\n$/);
      assert.ok(isDone ? write > 3 : write < 30);
    }
  });
});
