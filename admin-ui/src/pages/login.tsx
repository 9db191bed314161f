import { useState } from "preact/hooks";
import { logIn } from "../api";
import { useAction } from "../hooks";
import { Field, Form } from "../parts/form";
import type { Login } from "../types";

export function LoginPage({ onLogin }: { onLogin(login: Login): void }) {
  const [token, setToken] = useState("");
  const [operator, setOperator] = useState("");
  const action = useAction();
  return (
    <main>
      <div class="card narrow">
        <h1>Log in to Tandem</h1>
        <Form action={action} work={() => logIn(token.trim(), operator.trim()).then(onLogin)}>
          <Field label="Your name, for the log of changes" value={operator} onChange={setOperator} autocomplete="username" />
          <Field label="Token" type="password" value={token} onChange={setToken} required autocomplete="current-password" />
          <small>It is the setting <code>admin-token</code>, or in the file of that name in the server’s data folder.</small>
          <button class="primary" disabled={action.busy}>Log in</button>
        </Form>
      </div>
    </main>
  );
}
