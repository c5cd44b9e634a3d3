import { useId, useState, type FormEvent, type InputHTMLAttributes } from "react";
import type { ReplenishError } from "replenish/client";

type Failure = ReplenishError | undefined;

export function Field({
  label,
  error,
  ...input
}: { label: string; name: string; error: Failure } & InputHTMLAttributes<HTMLInputElement>) {
  const id = useId();
  const messages = error?.errors?.[input.name];
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      <input id={id} aria-invalid={!!messages} aria-describedby={messages && `${id}-error`} {...input} />
      {messages && (
        <p id={`${id}-error`} role="alert" className="error">
          {label} {messages.join(", ")}
        </p>
      )}
    </div>
  );
}

/** A failure that none of `fields` shows. */
export function FormError({ error, fields = [] }: { error: Failure; fields?: string[] }) {
  if (!error || fields.some((field) => error.errors?.[field])) return null;
  return (
    <p role="alert" className="error sentence">
      {error.message}.
    </p>
  );
}

/** A form's submission: `send` gets its fields by name. */
export function useSubmit(send: (fields: Record<string, string>, form: HTMLFormElement) => Promise<unknown>) {
  const [state, setState] = useState<{ busy?: boolean; done?: boolean; error?: ReplenishError }>({});
  function onSubmit(event: FormEvent<HTMLFormElement>) {
    event.preventDefault();
    if (state.busy) return;
    setState({ busy: true });
    const form = event.currentTarget;
    send(Object.fromEntries(new FormData(form)) as Record<string, string>, form).then(
      () => setState({ done: true }),
      (error: ReplenishError) => setState({ error }),
    );
  }
  return { onSubmit, busy: state.busy, done: state.done, error: state.error };
}
