import axios from "axios";
import ky from "ky";

const [origin] = process.argv.slice(2);

console.log(await ky.post(`${origin}/echo`, { json: { till: 7 }, searchParams: { q: "a b" } }).json());
console.log(await ky(`${origin}/missing`).catch(({ name, response }) => [name, response.status]));
console.log(await ky(`${origin}/silent`, { timeout: 100, retry: 0 }).catch(({ name }) => name));

const client = axios.create({ adapter: "fetch", baseURL: origin });
console.log((await client.put("/echo", { total: "12,50 €" }, { params: { n: 1 } })).data);
console.log((await client.get("/moved")).data, await client.get("/missing").catch(({ status }) => status));
console.log(await client.get("/silent", { signal: AbortSignal.timeout(100) }).catch(({ code }) => code));

const form = new FormData();
form.append("day", new Blob(["a,b"], { type: "text/csv" }), "day.csv");
console.log(await (await fetch(`${origin}/form`, { method: "POST", body: form })).json());

// More than the heap of `ce` holds.
let size = 0;
for await (const chunk of (await fetch(`${origin}/large`)).body) size += chunk.length;
console.log(size);

const packed = new Blob(["é".repeat(9000)]).stream().pipeThrough(new CompressionStream("gzip"));
const unpacked = packed.pipeThrough(new DecompressionStream("gzip")).pipeThrough(new TextDecoderStream());
for await (const text of unpacked) size += text.length;
console.log(size);
