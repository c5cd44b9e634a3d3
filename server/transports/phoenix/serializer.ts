// Phoenix's two JSON serializers: version 1 writes a message as an object, version 2 as an array.
import { z } from "zod";

const ref = z.union([z.string().max(255), z.number(), z.null()]).default(null);
const message = z.object({ join_ref: ref, ref, topic: z.string(), event: z.string(), payload: z.unknown().optional() });

export type PhoenixMessage = z.infer<typeof message>;
export type Envelope = Omit<PhoenixMessage, "payload">;

export interface Serializer {
  /** Undefined if the text is no message. */
  decode(text: string): PhoenixMessage | undefined;
  /** `payload` is JSON already. */
  encode(envelope: Envelope, payload: string): string;
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const objects: Serializer = {
  decode: (text) => message.safeParse(json(text)).data,
  encode: ({ topic, event, ref }, payload) =>
    `${JSON.stringify({ topic, event, ref }).slice(0, -1)},"payload":${payload}}`,
};

const arrays: Serializer = {
  decode(text) {
    const parts = json(text);
    if (!Array.isArray(parts) || parts.length !== 5) return undefined;
    const [join_ref, ref, topic, event, payload] = parts as unknown[];
    return message.safeParse({ join_ref, ref, topic, event, payload }).data;
  },
  encode: ({ join_ref, ref, topic, event }, payload) =>
    `${JSON.stringify([join_ref, ref, topic, event]).slice(0, -1)},${payload}]`,
};

/** As in Phoenix, a client that names no version speaks the first. */
export function serializerFor(version: string | null): Serializer | undefined {
  if (version === null || /^1\.0\.\d+$/.test(version)) return objects;
  return /^2\.0\.\d+$/.test(version) ? arrays : undefined;
}
