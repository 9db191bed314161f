// What has happened to a call so far. A screen reader announces each step as it is added.
import { Icon } from "./icon";

export function Steps({ steps, outcome }: { steps: string[]; outcome?: "done" | "failed" }) {
  return (
    <div role="log" aria-label="Progress">
      <ol class="steps">
        {steps.map((step, index) => {
          const state = index < steps.length - 1 ? "done" : outcome;
          return (
            <li key={index} class={state === "failed" ? "problem" : ""}>
              {state ? <Icon name={state === "done" ? "check" : "cross"} /> : <span class="dot on pulse" />}
              {step}
            </li>
          );
        })}
      </ol>
    </div>
  );
}
