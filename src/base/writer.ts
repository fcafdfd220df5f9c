import { LichenError } from "./errors.ts";

/** Builds bytes, filling in each length once its content is known. Numbers are big-endian. */
export class Writer {
  // V8 keeps an array of up to 64 bytes in its own heap, which is far cheaper.
  private buffer = new Uint8Array(64);
  private length = 0;

  uint(width: number, value: number): this {
    this.setUint(this.reserve(width), width, value);
    return this;
  }

  put(bytes: Uint8Array): this {
    const start = this.reserve(bytes.length);
    this.buffer.set(bytes, start);
    return this;
  }

  /** Content after its own length, as TLS vectors and SSH strings are. */
  prefixed(lengthWidth: number, content: Uint8Array | ((writer: this) => void)): this {
    const start = this.reserve(lengthWidth);
    if (typeof content === "function") content(this);
    else this.put(content);
    this.setUint(start, lengthWidth, this.length - start - lengthWidth);
    return this;
  }

  finish(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(count: number): number {
    const start = this.length;
    this.length += count;
    if (this.length > this.buffer.length) {
      const larger = new Uint8Array(Math.max(this.length, this.buffer.length * 2));
      larger.set(this.buffer);
      this.buffer = larger;
    }
    return start;
  }

  private setUint(start: number, width: number, value: number): void {
    if (!Number.isSafeInteger(value) || value < 0 || value >= 256 ** width) {
      throw new LichenError("invalid-argument", `${value} does not fit in a field of ${width} bytes.`);
    }
    for (let at = start + width - 1, rest = value; at >= start; at--, rest = Math.floor(rest / 256)) {
      this.buffer[at] = rest % 256;
    }
  }
}
