// Deploying by dropping a file.
import { useState } from "preact/hooks";
import { path, upload, type Problem } from "../api";
import { isLua, nameOfApp, readSource } from "../archive";
import { useAction, useMayWrite } from "../hooks";
import type { Notice } from "../types";
import { Field, Form } from "./form";
import { Card, Code, Warnings } from "./layout";

const CONTEXT_LINES = 4;

interface Fault {
  source: string;
  line: number;
  message: string;
}

function Excerpt({ source, line, message }: Fault) {
  const first = Math.max(line - CONTEXT_LINES, 1);
  return (
    <Code label="The refused line">
      {source.split(/\r\n?|\n/).slice(first - 1, line + CONTEXT_LINES).map((text, index) => {
        const numbered = `${String(first + index).padStart(4)}  ${text}\n`;
        return first + index === line ? <mark key={index}>{numbered}<b>{`      ↑ ${message}`}</b></mark> : numbered;
      })}
    </Code>
  );
}

/** With `app`, whatever is dropped becomes that app's next version. */
export function Deploy({ app }: { app?: string }) {
  const [file, setFile] = useState<File>();
  const [name, setName] = useState("");
  const [isHovered, setHovered] = useState(false);
  const [progress, setProgress] = useState(0);
  const [report, setReport] = useState<{ warnings?: Notice[]; fault?: Fault }>({});
  const action = useAction();
  if (!useMayWrite()) return null;

  async function choose(chosen?: File) {
    if (!chosen) return;
    setName(app ?? (await nameOfApp(chosen)));
    setFile(chosen);
    setReport({});
    action.run(async () => undefined);
  }

  async function deploy(file: File, isDryRun: boolean) {
    setReport({});
    setProgress(0);
    const url = path`apps/${name}` + (isDryRun ? "?dry_run=true" : "");
    const type = isLua(file) ? "text/x-lua" : "application/octet-stream";
    const reply = await upload<{ revision: number; warnings: Notice[] }>(url, file, type, setProgress).catch(
      async (problem: Problem) => {
        const source = problem.file && (await readSource(file, problem.file));
        if (source && problem.line) setReport({ fault: { source, line: problem.line, message: problem.message } });
        throw problem;
      });
    setReport({ warnings: reply.warnings });
    if (isDryRun) return `${file.name} would be accepted.`;
    setFile(undefined);
    return `Revision ${reply.revision} of ${name} is active.`;
  }

  return (
    <Card title={app ? "Deploy a new version" : "Deploy"}>
      <label class={`drop ${isHovered ? "hovered" : ""}`} onDragLeave={() => setHovered(false)}
        onDragOver={(event) => (event.preventDefault(), setHovered(true))}
        onDrop={(event) => (event.preventDefault(), setHovered(false), void choose(event.dataTransfer?.files[0]))}>
        <span>{file?.name ?? "Drop a Lua file, a zip, a SAR or a tar.gz here, or choose one"}</span>
        <input type="file" class="unseen" onChange={({ currentTarget }) => {
          void choose(currentTarget.files?.[0]);
          currentTarget.value = ""; // so that the same file can be chosen again once it is mended
        }} />
      </label>
      {(file || action.success) && (
        <Form action={action} work={async () => file && deploy(file, false)}>
          {file && (
            <div class="row ends wraps">
              <Field label="App name" value={name} onChange={setName} required readOnly={!!app} />
              <div class="row">
                <button type="button" disabled={action.busy} onClick={() => action.run(() => deploy(file, true))}>Check only</button>
                <button class="primary" disabled={action.busy}>Deploy</button>
              </div>
            </div>
          )}
          {action.busy && (
            <label>{progress < 1 ? "Uploading" : "Checking and starting"}<progress value={progress < 1 ? progress : undefined} /></label>
          )}
        </Form>
      )}
      {report.fault && <Excerpt {...report.fault} />}
      <Warnings of={report.warnings} />
    </Card>
  );
}
