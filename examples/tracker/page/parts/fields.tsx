import { useState } from "react";

interface QuickAddProps {
  label: string;
  maxLength: number;
  onAdd: (text: string) => void;
  onClose: () => void;
}

/** One line of text. Enter adds it, and Escape closes the field. */
export function QuickAdd({ label, maxLength, onAdd, onClose }: QuickAddProps) {
  const [text, setText] = useState("");
  return (
    <form
      className="quick-add"
      onSubmit={(event) => {
        event.preventDefault();
        if (text.trim()) onAdd(text.trim());
        onClose();
      }}
    >
      <input
        autoFocus
        aria-label={label}
        placeholder={label}
        maxLength={maxLength}
        value={text}
        onChange={(event) => setText(event.target.value)}
        onKeyDown={(event) => event.key === "Escape" && onClose()}
        onBlur={() => text === "" && onClose()}
      />
    </form>
  );
}

interface LiveTextProps {
  label: string;
  value: string;
  maxLength: number;
  /** Such a text may have line breaks, and may be empty. */
  multiline?: boolean;
  onSave: (text: string) => void;
}

/** Text that follows other people's edits until the user types in it, and is saved when they leave it. */
export function LiveText({ label, value, maxLength, multiline = false, onSave }: LiveTextProps) {
  const [typed, setTyped] = useState<string>();
  function save() {
    const text = typed?.trim();
    if (text !== undefined && text !== value && (multiline || text)) onSave(text);
    setTyped(undefined);
  }
  return (
    <textarea
      className={multiline ? "live-text" : "live-text heading"}
      rows={multiline ? 3 : 1}
      aria-label={label}
      placeholder={label}
      maxLength={maxLength}
      value={typed ?? value}
      onChange={(event) => setTyped(event.target.value)}
      onBlur={save}
      onKeyDown={(event) => {
        if (event.key === "Escape") setTyped(undefined);
        if (event.key === "Enter" && !multiline && !event.nativeEvent.isComposing) {
          event.preventDefault();
          save();
        }
      }}
    />
  );
}
