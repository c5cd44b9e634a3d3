import { useEffect, useRef } from "react";
import { store, usePresence, useRow, useViewer } from "../store.ts";
import { Avatar } from "./bits.tsx";

type Topic = `threads:${string}`;

const MOST_SHOWN = 8;
const TYPING_MS = 3000;

const Face = ({ id }: { id: number | string }) => <Avatar user={useRow("users", id).row} />;
const Typist = ({ id }: { id: number | string }) => (
  <span>{useRow("users", id).row?.name ?? "Someone"} is typing… </span>
);

export function Readers({ topic }: { topic: Topic }) {
  const { here } = usePresence(topic);
  if (here.length === 0) return null;
  return (
    <span className="readers muted">
      {here.slice(0, MOST_SHOWN).map(({ id }) => (
        <Face key={id} id={id} />
      ))}{" "}
      {here.length} reading
    </span>
  );
}

export function Typing({ topic }: { topic: Topic }) {
  const viewer = useViewer();
  const typists = usePresence(topic).here.filter(({ id, state }) => state.typing === true && id !== viewer);
  return (
    <p className="typing" aria-live="polite">
      {typists.slice(0, 3).map(({ id }) => (
        <Typist key={id} id={id} />
      ))}
    </p>
  );
}

/** Tells the topic that this viewer is typing, from the first key until a pause. */
export function useTyping(topic: Topic) {
  const timer = useRef<number>(undefined);
  useEffect(() => () => clearTimeout(timer.current), []);
  function stop() {
    clearTimeout(timer.current);
    timer.current = undefined;
    store.setPresence(topic, { typing: false });
  }
  function touch() {
    if (timer.current === undefined) store.setPresence(topic, { typing: true });
    clearTimeout(timer.current);
    timer.current = window.setTimeout(stop, TYPING_MS);
  }
  return { touch, stop };
}
