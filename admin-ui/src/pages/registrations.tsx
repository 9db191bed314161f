import { path, send } from "../api";
import { usePolled } from "../hooks";
import { Ask } from "../parts/form";
import { Facts, LadderLink, Page, Time, Trouble } from "../parts/layout";
import { Listing } from "../parts/table";
import { go } from "../place";
import type { Registration } from "../types";
import { narrowed } from "./calls";

export function RegistrationsPage() {
  const [url, scope] = narrowed("registrations", "user");
  return (
    <Page title={`Registrations${scope}`}>
      <div class="card">
        <Listing<Registration> url={url} searchLabel="Search registrations"
          empty={<>No phone has registered. Give one the name and password of <a href="/ui/users">a user</a>, and this server as its proxy.</>}
          columns={{
            User: ({ id, user }) => <a href={path`/ui/registrations/${id}`}>{user}</a>,
            Contact: ({ contact }) => contact,
            Transport: ({ transport }) => transport,
            Device: (registration) => registration.user_agent,
            Expires: ({ expires }) => <Time at={expires} />,
          }} />
      </div>
    </Page>
  );
}

export function RegistrationPage({ id }: { id: string }) {
  const { data, problem } = usePolled<Registration>(path`registrations/${id}`);
  return (
    <Page title={`Registration${data ? ` of ${data.user}` : ""}`} actions={data && !problem && (
      <Ask verb="Remove" title="Remove this registration?" isDestructive
        work={async () => (await send("DELETE", path`registrations/${id}`), go("/ui/registrations"))}>
        <p>The device cannot be called until it registers again. No call is ended.</p>
      </Ask>
    )}>
      <Trouble problem={problem} />
      {data && (
        <div class="card">
          <Facts of={{
            Contact: data.contact,
            Device: data.user_agent,
            Source: data.source && `${data.transport} ${data.source}`,
            Path: data.path,
            Preference: data.q,
            Expires: <Time at={data.expires} />,
            "Call-ID": <LadderLink callId={data.call_id} />,
          }} />
        </div>
      )}
    </Page>
  );
}
