import { FLEET_WALK } from "../../manual/pages.js";
import { useWalk } from "../../manual/walk.js";
import { needsPrograms } from "../../support/workstation.js";
import { MOSQUITTO } from "./peers.js";

describe(`${FLEET_WALK} @long`, function () {
  this.timeout(600_000);
  needsPrograms("python3", MOSQUITTO);
  useWalk(FLEET_WALK, "ce", [8080, 1884]);
});
