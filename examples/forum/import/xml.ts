// Reads the rows of one file of a dump, in bounded memory.
import { createReadStream } from "node:fs";
import { SaxesParser } from "saxes";
import { splitAtForbidden, startOfUnfinished } from "./characters.ts";
import { decoderFor, type Decode } from "./encoding.ts";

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

export interface ReadListener {
  /** Hears of each piece of the file. */
  progress: (bytes: number) => void;
  /** Hears the file and line of each character that XML forbids, which is left out. */
  cleaned: (place: string) => void;
}

/** `root` is the element that the rows must be in. */
export async function* readRows(file: string, root: string, { progress, cleaned }: ReadListener) {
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

  function parse(xml: string) {
    for (const [index, part] of splitAtForbidden(xml).entries()) {
      if (index > 0) cleaned(`${file}:${parser.line}`);
      parser.write(part);
    }
  }

  let decode: Decode | undefined;
  let unfinished = "";
  for await (const bytes of createReadStream(file) as AsyncIterable<Buffer>) {
    decode ??= decoderFor(file, bytes);
    const xml = unfinished + decode(bytes, parser.line);
    const end = startOfUnfinished(xml);
    parse(xml.slice(0, end));
    unfinished = xml.slice(end);
    yield* rows.splice(0);
    progress(bytes.length);
  }
  parse(unfinished + (decode?.(undefined, parser.line) ?? ""));
  parser.close();
  yield* rows;
}
