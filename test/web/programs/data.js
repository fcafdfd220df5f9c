import { decode, encode } from "cbor-x";
import { addBusinessDays, format } from "date-fns";
import { cloneDeep, groupBy, sumBy } from "lodash-es";
import { nanoid } from "nanoid";
import Papa from "papaparse";
import { z } from "zod";

const Sale = z.object({ till: z.string(), cents: z.coerce.number().int(), receipt: z.url(), mac: z.base64() });
const csv = "till,cents,receipt,mac\n7,1250,https://bücher.example/r?id=1,AAE=\n7,50,no url,A\n8,99,http://[::1]/,";
const results = Papa.parse(csv, { header: true }).data.map((row) => Sale.safeParse(row));
console.log(results.map(({ error }) => error?.issues.map(({ path }) => path[0])));

const sales = cloneDeep(results.flatMap(({ data }) => data ?? []));
console.log(Object.entries(groupBy(sales, "till")).map(([till, own]) => [till, sumBy(own, "cents")]));
console.log(Papa.unparse(decode(encode(sales))));
console.log(format(addBusinessDays(new Date(2031, 0, 3), 1), "EEEE do MMMM yyyy"), /^[\w-]{21}$/.test(nanoid()));
