// Fields, forms, and the question that comes before anything is destroyed.
import type { ComponentChildren } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import { useAction, useMayWrite, type Action } from "../hooks";
import { Outcome } from "./layout";

interface Input {
  label: string;
  value: string;
  onChange(value: string): void;
}

interface FieldProps extends Input {
  type?: "text" | "password";
  placeholder?: string;
  required?: boolean;
  autocomplete?: string;
  readOnly?: boolean;
}

export const Field = ({ label, onChange, ...rest }: FieldProps) => (
  <label class="grow">
    {label}
    <input autocomplete="off" spellcheck={false} {...rest} onInput={(event) => onChange(event.currentTarget.value)} />
  </label>
);

export function Area({ label, value, onChange, readOnly }: Input & { readOnly?: boolean }) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <textarea id={id} value={value} rows={Math.min(value.split("\n").length + 1, 24)} spellcheck={false}
        readOnly={readOnly} onInput={(event) => onChange(event.currentTarget.value)} />
    </div>
  );
}

export function Select({ label, value, onChange, options }: Input & { options: string[] }) {
  const id = useId();
  return (
    <div class="field grow">
      <label for={id}>{label}</label>
      <select id={id} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {[...new Set([...options, value])].map((option) => <option key={option}>{option}</option>)}
      </select>
    </div>
  );
}

export const Form = ({ action, work, children }: { action: Action; work(): Promise<unknown>; children: ComponentChildren }) => (
  <form class="stack" onSubmit={(event) => (event.preventDefault(), action.run(work))}>
    {children}
    <Outcome of={action} />
  </form>
);

interface DialogProps {
  title: string;
  verb: string;
  isDestructive?: boolean;
  work(): Promise<unknown>;
  children: ComponentChildren;
}

function Dialog({ title, verb, isDestructive, work, children, onClose }: DialogProps & { onClose(): void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  const close = () => dialog.current?.close();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <Form action={action} work={() => work().then(close)}>
        <h2>{title}</h2>
        {children}
        <div class="row last">
          <button type="button" onClick={close}>Cancel</button>
          <button class={isDestructive ? "bad" : "primary"} disabled={action.busy}>{verb}</button>
        </div>
      </Form>
    </dialog>
  );
}

/** A button that asks before it acts. The read-only token sees none. */
export function Ask({ label, onOpen, ...dialog }: DialogProps & { label?: string; onOpen?(): void }) {
  const [isOpen, setOpen] = useState(false);
  if (!useMayWrite()) return null;
  return (
    <>
      <button type="button" class={dialog.isDestructive ? "risky" : ""} onClick={() => (onOpen?.(), setOpen(true))}>
        {label ?? dialog.verb}
      </button>
      {isOpen && <Dialog {...dialog} onClose={() => setOpen(false)} />}
    </>
  );
}
