// The URL Standard, by core-js. Its modules change no global.
// @ts-expect-error: core-js has no types.
import PureUrl from "core-js-pure/stable/url/index.js";
// @ts-expect-error: as above.
import PureParameters from "core-js-pure/stable/url-search-params/index.js";

/** As much as the other classes here use. */
export interface URL {
  readonly href: string;
  readonly origin: string;
  readonly protocol: string;
  readonly username: string;
  readonly password: string;
}

export const URL = PureUrl as new (url: string, base?: string) => URL;
export const URLSearchParams = PureParameters as new (query: string) => Iterable<[string, string]>;
