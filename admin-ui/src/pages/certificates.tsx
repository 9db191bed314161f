import { useState } from "preact/hooks";
import { path, send } from "../api";
import { usePolled } from "../hooks";
import { Area, Ask, Field } from "../parts/form";
import { Badge, Card, Code, Facts, Page, Time, Trouble } from "../parts/layout";
import { Listing } from "../parts/table";
import { go } from "../place";
import type { Certificate } from "../types";

const RENEWAL_TIME = 14 * 86400e3; // milliseconds before the end at which a certificate is marked

function Expiry({ at }: { at: string }) {
  const left = Date.parse(at) - Date.now();
  return <><Time at={at} /> {left < RENEWAL_TIME && <Badge text={left < 0 ? "expired" : "renew it"} tone={left < 0 ? "bad" : "warning"} />}</>;
}

function PutCertificate({ replaced }: { replaced?: string }) {
  const [name, setName] = useState("");
  const [pem, setPem] = useState("");
  const read = async (files: FileList | null) => setPem((await Promise.all([...(files ?? [])].map((file) => file.text()))).join("\n"));
  return (
    <Ask label={replaced ? "Replace" : "Add a certificate"} verb="Save" title={replaced ? `Replace ${replaced}` : "Add a certificate"}
      onOpen={() => (setName(replaced ?? "default"), setPem(""))}
      work={() => send("PUT", path`certificates/${name}`, pem, { "Content-Type": "application/x-pem-file" })}>
      <Field label="Name" value={name} onChange={setName} required readOnly={!!replaced} />
      <label>Files<input type="file" multiple onChange={(event) => void read(event.currentTarget.files)} /></label>
      <Area label="Or paste the certificate, its chain and its key, as PEM" value={pem} onChange={setPem} />
      <small>New connections get it, and open ones stay. The one named “default” is for clients that ask for no host.</small>
    </Ask>
  );
}

export const CertificatesPage = () => (
  <Page title="Certificates" actions={<PutCertificate />}>
    <div class="card">
      <Listing<Certificate> url="certificates" searchLabel="Search certificates"
        empty="There is no certificate. Add one before a listener needs TLS."
        columns={{
          Name: ({ name, fallback }) => <><a href={path`/ui/certificates/${name}`}>{name}</a> {fallback && <Badge text="fallback" />}</>,
          Hosts: ({ hosts }) => hosts.join(", "),
          Issuer: (certificate) => (certificate.self_signed ? "self-signed" : certificate.issuer),
          Source: ({ source }) => source,
          Expires: (certificate) => <Expiry at={certificate.not_after} />,
        }} />
    </div>
  </Page>
);

export function CertificatePage({ id: name }: { id: string }) {
  const { data, problem } = usePolled<Certificate>(path`certificates/${name}`);
  return (
    <Page title={`Certificate ${name}`} actions={data?.source === "api" && (
      <>
        <PutCertificate replaced={name} />
        <Ask verb="Remove" title={`Remove ${name}?`} isDestructive
          work={async () => (await send("DELETE", path`certificates/${name}`), go("/ui/certificates"))}>
          <p>New connections for its hosts get the fallback certificate. No connection or call is ended.</p>
        </Ask>
      </>
    )}>
      <Trouble problem={problem} />
      {data && (
        <>
          <div class="card">
            <Facts of={{
              Subject: data.subject,
              Issuer: data.issuer,
              Hosts: data.hosts.join(", "),
              "Valid from": <Time at={data.not_before} />,
              Expires: <Expiry at={data.not_after} />,
              Key: data.key,
              "SHA-256": <code>{data.fingerprint}</code>,
            }} />
          </div>
          <Card title="Chain"><Code label="The chain as PEM">{data.pem}</Code></Card>
        </>
      )}
    </Page>
  );
}
