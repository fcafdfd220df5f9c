import { likelyPrompt } from "../../src/terminal/prompts.ts";
import assert from "../support/assert.js";
import { connect } from "./support.js";

describe("consoles with other words", () => {
  it("are logged in to", async () => {
    for (const question of ["Please Enter Login Name: ", "User ID:", "Account: ", "Name: ", "login [admin]: "]) {
      const { session, device } = connect(question, ["ann\r\nPasswd: ", "\r\nsw1#"], { prompt: "sw1#" });
      await session.login({ user: "ann", password: "pw" });
      assert.deepEqual(device.heard, ["ann\r", "pw\r"]);
      await session.close();
    }
  });

  it("have banners that are no prompt", () => {
    const isPrompt = (line) => likelyPrompt().find(`text\n${line}`) >= 0;
    assert.deepEqual(["########", "# Authorized use only #", "#   #  ", "Welcome ###", ">>>>>>"].filter(isPrompt), []);
    assert.ok(["# ", "sw1#", "/ # ", ">>> ", "root@a:~# "].every(isPrompt));
  });
});
