// A channel's web server. Nothing that it says is trusted.
import { LichenError } from "../../base/errors.ts";
import { collect } from "../../base/streams.ts";
import { httpOrigin, type Origin } from "../../deploy/download.ts";
import { storedName } from "../../deploy/update.ts";
import type { Clock } from "../../hal/clock.ts";
import type { HttpClient } from "../../http/client.ts";
import { MAX_DOCUMENT_BYTES } from "../channel/signed.ts";
import { type DownloadLimits, withinLimits } from "./limits.ts";

export class ChannelServer {
  /** Fit to be stored. */
  readonly name: string;
  readonly limits: DownloadLimits;
  private readonly clock: Clock;
  private readonly client: HttpClient;
  private readonly url: string;

  constructor(clock: Clock, client: HttpClient, url: string, limits: DownloadLimits) {
    this.name = storedName(url).replace(/\/+$/, "");
    this.limits = limits;
    this.clock = clock;
    this.client = client;
    this.url = url;
  }

  /** A query in the channel's address, such as a token, goes with each file's. */
  origin(file: string, limits = this.limits): Origin {
    const open = httpOrigin(this.client, this.url.replace(/\/*(?=[?#]|$)/, `/${file}`), limits.signal);
    return async (...args) => {
      const portion = await open(...args);
      return portion && { ...portion, body: withinLimits(this.clock, portion.body, limits) };
    };
  }

  /** A small file, at any hour. Undefined if it still has the `known` tag. */
  async readIfChanged(file: string, known?: string): Promise<{ bytes: Uint8Array; tag: string } | undefined> {
    const portion = await this.origin(file, { signal: this.limits.signal })(0, "", known);
    return (
      portion && { bytes: await collect(portion.body, MAX_DOCUMENT_BYTES, `The channel's ${file}`), tag: portion.tag }
    );
  }

  async read(file: string): Promise<Uint8Array> {
    const answer = await this.readIfChanged(file);
    if (!answer) throw new LichenError("protocol-violation", `The server did not send ${file}.`);
    return answer.bytes;
  }
}
