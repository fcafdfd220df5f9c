import * as jose from "jose";

const [rsaJwk] = process.argv.slice(2);
const secret = new Uint8Array(32).fill(7);
const rsa = async (alg) => {
  const { kty, n, e } = JSON.parse(rsaJwk);
  return {
    privateKey: await jose.importJWK(JSON.parse(rsaJwk), alg),
    publicKey: await jose.importJWK({ kty, n, e }, alg),
  };
};
const keysFor = async (alg) => {
  if (/^(HS|A256|dir)/.test(alg)) return { privateKey: secret, publicKey: secret };
  return /^(RS|PS)/.test(alg) ? rsa(alg) : jose.generateKeyPair(alg);
};

for (const alg of ["HS256", "ES256", "EdDSA", "RS256", "PS384"]) {
  const { privateKey, publicKey } = await keysFor(alg);
  const token = await new jose.SignJWT({ till: 7 }).setProtectedHeader({ alg }).sign(privateKey);
  const forged = token.replace(/\..*\./, `.${jose.base64url.encode('{"till":8}')}.`);
  console.log(
    await jose.jwtVerify(token, publicKey),
    await jose.jwtVerify(forged, publicKey).catch(({ code }) => code),
  );
  if (/^[HR]S/.test(alg)) console.log(token);
}

for (const [alg, enc] of [
  ["dir", "A256GCM"],
  ["A256KW", "A128CBC-HS256"],
  ["ECDH-ES+A128KW", "A128GCM"],
  ["RSA-OAEP-256", "A256GCM"],
]) {
  const { privateKey, publicKey } = await keysFor(alg);
  const sealed = await new jose.EncryptJWT({ card: "Grüße" }).setProtectedHeader({ alg, enc }).encrypt(publicKey);
  console.log(alg, (await jose.jwtDecrypt(sealed, privateKey)).payload);
}
