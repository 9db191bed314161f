import { useState } from "preact/hooks";
import { get, path, Problem, send } from "../api";
import { usePolled } from "../hooks";
import { Ask, Field } from "../parts/form";
import { Page } from "../parts/layout";
import { ACTIONS, Listing } from "../parts/table";
import type { List, Status, User } from "../types";

/** Without a user it adds one, in `domain` unless the name has its own. */
function EditUser({ user, domain }: { user?: User; domain?: string }) {
  const [name, setName] = useState("");
  const [password, setPassword] = useState("");
  const [roles, setRoles] = useState("");
  async function save() {
    const id = name.includes("@") || !domain ? name : `${name}@${domain}`;
    if (!user && (await get<List<User>>(path`users?search=${id}`)).items.some((each) => each.id === id))
      throw new Problem(`${id} exists already.`);
    await send("PUT", path`users/${id}`, { password: password || undefined, roles: roles.split(/[\s,]+/).filter(Boolean) });
  }
  return (
    <Ask label={user ? "Edit" : "Add a user"} verb="Save" title={user ? `Edit ${user.id}` : "Add a user"} work={save}
      onOpen={() => (setName(user?.id ?? ""), setPassword(""), setRoles(user?.roles.join(", ") ?? ""))}>
      {!user && <Field label="Name" value={name} onChange={setName} required placeholder={`alice@${domain ?? "example.com"}`} />}
      <Field label="Password" type="password" value={password} onChange={setPassword} required={!user}
        autocomplete="new-password" placeholder={user && "unchanged"} />
      <Field label="Roles, with commas" value={roles} onChange={setRoles} />
    </Ask>
  );
}

export const UsersPage = () => (
  <Page title="Users" actions={<EditUser domain={usePolled<Status>("status").data?.domains[0]} />}>
    <div class="card">
      <Listing<User> url="users" keyOf={({ id }) => id} searchLabel="Search users"
        empty="There is no user. Add one: phones register, and pages log in, with a user’s name and password."
        columns={{
          User: ({ id }) => id,
          Roles: ({ roles }) => roles.join(", "),
          [ACTIONS]: (user) => (
            <div class="row last wraps">
              <a href={path`/ui/registrations?user=${user.id}`}>Devices</a>
              <a href={path`/ui/traces?search=${user.id}`}>Calls</a>
              <EditUser user={user} />
              <Ask verb="Remove" title={`Remove ${user.id}?`} isDestructive work={() => send("DELETE", path`users/${user.id}`)}>
                <p>The user can no longer register, call or log in. No call is ended.</p>
              </Ask>
            </div>
          ),
        }} />
    </div>
  </Page>
);
