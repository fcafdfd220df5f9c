import { Hono } from "hono";
import { basicAuth } from "hono/basic-auth";
import { setCookie } from "hono/cookie";

export const site = new Hono()
  .use("/admin/*", basicAuth({ username: "till", password: "tea" }))
  .get("/admin/status", (c) => c.html("<h1>Open</h1>"))
  .post("/tills/:id", async (c) => {
    for (const name of ["a", "b"]) setCookie(c, name, "1");
    return c.json({ id: c.req.param("id"), ...c.req.query(), ...(await c.req.json()) }, 201);
  });

export async function visit(ask) {
  for (const [path, init] of [
    ["/admin/status"],
    ["/admin/status", { headers: { authorization: `Basic ${btoa("till:tea")}` } }],
    ["/tills/7?shop=N%C3%BCrnberg", { method: "POST", body: '{"cents":1250}' }],
    ["/none"],
  ]) {
    const response = await ask(path, init);
    console.log(response.status, response.headers.getSetCookie(), await response.text());
  }
}
