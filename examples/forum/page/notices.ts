// Refusals that have no form to return to. What was typed is shown, so that it is not lost.
import { BehaviorSubject } from "rxjs";

interface Notice {
  message: string;
  text: string;
}

export const notices = new BehaviorSubject<readonly Notice[]>([]);

export function reportRefusal({ message }: Error, input?: unknown) {
  const { title, body } = (input ?? {}) as { title?: string; body?: string };
  const text = [title, body].filter(Boolean).join("\n\n");
  if (!notices.value.some((known) => (text ? known.text === text : known.message === message)))
    notices.next([...notices.value, { message, text }]);
}

export const dismiss = (notice: Notice) => notices.next(notices.value.filter((each) => each !== notice));
