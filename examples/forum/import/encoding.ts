// From the bytes of a file to its text.

/** By the first bytes, or else by the XML declaration. */
function encodingOf(start: Buffer) {
  const hex = start.subarray(0, 4).toString("hex");
  if (/^(fffe0000|0000feff|3c000000|0000003c)/.test(hex)) return "utf-32";
  if (/^(fffe|..00)/.test(hex)) return "utf-16le";
  if (/^(feff|00)/.test(hex)) return "utf-16be";
  const declared = /^\s*<\?xml[^>]*encoding=["']([^"']+)/.exec(start.toString("latin1", 0, 200))?.[1];
  // If that could be read byte by byte, the file is no longer the UTF-16 that it says it is.
  return !declared || /^utf-?16/i.test(declared) ? "utf-8" : declared;
}

/** Takes a file's bytes piece by piece, and nothing at its end. `line` is where the piece starts, for errors. */
export type Decode = (bytes: Buffer | undefined, line: number) => string;

/** `TextDecoder` refuses or replaces half a character. This passes it on, to be left out like any forbidden one. */
function utf16Decoder(bigEndian: boolean): Decode {
  let oddByte = Buffer.alloc(0);
  return (bytes = Buffer.alloc(0)) => {
    const all = Buffer.concat([oddByte, bytes]);
    const units = all.subarray(0, all.length - (all.length % 2));
    oddByte = all.subarray(units.length);
    return (bigEndian ? units.swap16() : units).toString("utf16le");
  };
}

function strictDecoder(file: string, encoding: string) {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new Error(`${file}:1: the encoding ${encoding} is not supported: save the file as UTF-8`);
  }
}

/** The decoder for a file that begins with `start`. */
export function decoderFor(file: string, start: Buffer): Decode {
  const encoding = encodingOf(start);
  if (encoding.startsWith("utf-16")) return utf16Decoder(encoding === "utf-16be");
  const decoder = strictDecoder(file, encoding);
  return (bytes, line) => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      // The piece may begin inside a character, which is no mistake.
      const good = new TextDecoder(encoding)
        .decode(bytes)
        .replace(/^\uFFFD+/, "")
        .split("\uFFFD")[0]!;
      const at = line + good.split("\n").length - 1;
      throw new Error(
        `${file}:${at}: this is not ${decoder.encoding}: save the file as UTF-8, or name its encoding in its first line`,
      );
    }
  };
}
