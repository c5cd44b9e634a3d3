import { useEffect, useId, useRef, useState, type FormEvent } from "react";
import type { ReplenishError } from "replenish/client";
import { markdown } from "../../markdown.ts";
import type { Draft, Text } from "../drafts.ts";
import { reportRefusal } from "../notices.ts";
import { Field } from "./form.tsx";

interface ComposerProps {
  label: string;
  action: string;
  /** With a `title`, even an empty one, there is a field for it. */
  initial: Text;
  initialError?: ReplenishError;
  draft?: Draft;
  send: (text: Text) => Promise<unknown>;
  onType?: () => void;
  onCancel?: () => void;
}

/** It empties at once, as the write shows optimistically. Refused text comes back, here or in a notice. */
export function Composer({ label, action, initial, initialError, draft, send, onType, onCancel }: ComposerProps) {
  const id = useId();
  const [text, showText] = useState(() => draft?.read() ?? initial);
  function setText(next: Text) {
    draft?.write(next);
    showText(next);
  }
  const [error, setError] = useState(initialError);
  const [previewing, setPreviewing] = useState(false);
  const form = useRef<HTMLFormElement>(null);
  const typed = useRef(text);
  useEffect(() => void (typed.current = text));

  function submit(event: FormEvent) {
    event.preventDefault();
    setText(initial);
    setError(undefined);
    setPreviewing(false);
    send(text).catch((refusal: ReplenishError) => {
      const inUse = typed.current !== text && typed.current.body !== initial.body;
      const fixable = refusal.errors?.title ?? refusal.errors?.body;
      if (!form.current || inUse || !fixable) return reportRefusal(refusal, text);
      setText(text);
      setError(refusal);
    });
  }

  const messages = error?.errors?.body;
  return (
    <form
      ref={form}
      className="composer"
      onSubmit={submit}
      onKeyDown={({ key, ctrlKey, metaKey }) =>
        key === "Enter" && (ctrlKey || metaKey) && form.current!.requestSubmit()
      }
    >
      {text.title !== undefined && (
        <Field
          label="Title"
          name="title"
          autoFocus
          required
          error={error}
          value={text.title}
          onChange={({ target }) => setText({ ...text, title: target.value })}
        />
      )}
      <div className="field">
        <label htmlFor={id}>{label}</label>
        {previewing ? (
          <div
            className="body preview"
            dangerouslySetInnerHTML={{ __html: markdown.render(text.body || "*Nothing to preview.*") }}
          />
        ) : (
          <textarea
            id={id}
            required
            autoFocus={initial.body !== ""}
            placeholder="Markdown works here."
            aria-invalid={!!messages}
            aria-describedby={messages && `${id}-error`}
            value={text.body}
            onChange={({ target }) => {
              setText({ ...text, body: target.value });
              onType?.();
            }}
          />
        )}
        {messages && (
          <p id={`${id}-error`} role="alert" className="error">
            The text {messages.join(", ")}
          </p>
        )}
      </div>
      <div className="row">
        <button className="primary">{action}</button>
        <button type="button" aria-pressed={previewing} onClick={() => setPreviewing(!previewing)}>
          Preview
        </button>
        {onCancel && (
          <button type="button" onClick={() => (draft?.clear(), onCancel())}>
            Cancel
          </button>
        )}
      </div>
    </form>
  );
}
