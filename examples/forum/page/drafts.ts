// Unsent text, kept for the life of the tab, for each user apart.
import { reportRefusal } from "./notices.ts";

export interface Text {
  title?: string;
  body: string;
}

export function draftOf(viewer: unknown, place: string) {
  const key = JSON.stringify([viewer, place]);
  const read = () => JSON.parse(sessionStorage.getItem(key) ?? "null") as Text | null;
  const clear = () => sessionStorage.removeItem(key);
  return {
    read,
    clear,
    write: (text: Text) => (text.title || text.body ? sessionStorage.setItem(key, JSON.stringify(text)) : clear()),
    /** Its form is gone for good, so the text moves to a notice. */
    rescue(why: string) {
      const text = read();
      if (text) reportRefusal(new Error(why), text);
      clear();
    },
  };
}

export type Draft = ReturnType<typeof draftOf>;

export const clearDrafts = () => sessionStorage.clear();
