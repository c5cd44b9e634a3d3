// Reads the rows of one file of a dump, in bounded memory.
import { createReadStream } from "node:fs";
import { SaxesParser } from "saxes";

export class XmlRow {
  constructor(
    readonly place: string,
    readonly fields: Readonly<Record<string, string | undefined>>,
  ) {}

  mistake(what: string) {
    return new Error(`${this.place}: ${what}`);
  }

  text(name: string) {
    const value = this.fields[name];
    if (value === undefined) throw this.mistake(`the row has no ${name}`);
    return value;
  }

  integer(name: string) {
    const value = this.text(name).trim();
    if (!/^-?\d{1,10}$/.test(value) || Math.abs(Number(value)) >= 2 ** 31)
      throw this.mistake(`${name} is not an integer below 2^31`);
    return Number(value);
  }

  /** Dumps give UTC, with no zone. */
  time(name: string) {
    const [, day, clock, zone = "Z"] =
      /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d:\d\d)?$/.exec(this.text(name).trim()) ?? [];
    const time = new Date(`${day}T${clock}${zone}`);
    if (!day || Number.isNaN(time.getTime()) || !new Date(day).toISOString().startsWith(day))
      throw this.mistake(`${name} is not a time such as 2010-08-25T19:50:51.187`);
    return time;
  }
}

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

function decoderFor(file: string, start: Buffer) {
  const encoding = encodingOf(start);
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new Error(`${file}:1: the encoding ${encoding} is not supported: save the file as UTF-8`);
  }
}

/** `root` is the element that the rows must be in. `progress` hears of each chunk of bytes. */
export async function* readRows(file: string, root: string, progress: (bytes: number) => void) {
  const parser = new SaxesParser({ fileName: file, xmlns: false });
  const rows: XmlRow[] = [];
  let depth = 0;
  let line = 1;
  parser.on("opentagstart", () => (line = parser.line));
  parser.on("opentag", ({ name, attributes }) => {
    const expected = [root, "row"][depth++];
    if (name.toLowerCase() !== expected)
      parser.fail(`expected ${expected ? `<${expected}>` : "</row>"}, not <${name}>`);
    if (depth === 2) rows.push(new XmlRow(`${file}:${line}`, attributes));
  });
  parser.on("closetag", () => depth--);

  let decoder: TextDecoder | undefined;
  function decode(chunk?: Buffer) {
    decoder ??= decoderFor(file, chunk ?? Buffer.alloc(0));
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      // The chunk may begin inside a character, which is no mistake.
      const good = new TextDecoder(decoder.encoding)
        .decode(chunk)
        .replace(/^\uFFFD+/, "")
        .split("\uFFFD")[0]!;
      const at = parser.line + good.split("\n").length - 1;
      throw new Error(
        `${file}:${at}: this is not ${decoder.encoding}: save the file as UTF-8, or name its encoding in its first line`,
      );
    }
  }

  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    parser.write(decode(chunk));
    yield* rows.splice(0);
    progress(chunk.length);
  }
  parser.write(decode()).close();
  yield* rows;
}
