// Tables, and the API's lists as tables with a search and pages. At phone width each row becomes a card.
import type { ComponentChildren } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { number } from "../format";
import { usePolled } from "../hooks";
import { here, setQuery } from "../place";
import type { List } from "../types";
import { Trouble } from "./layout";

const PAGE_SIZE = 50;
const TYPING_TIME = 200; // milliseconds without a key before a search begins

/** By heading. That of the buttons is ACTIONS. */
export type Columns<Item> = Record<string, (item: Item) => ComponentChildren>;
export const ACTIONS = "Actions";

interface TableProps<Item> {
  columns: Columns<Item>;
  /** What tells a row from the others, so that its open dialog stays with it. */
  keyOf?(item: Item): string | number;
}

export function Table<Item>({ items, columns, keyOf }: TableProps<Item> & { items: Item[] }) {
  const cells = Object.entries(columns);
  return (
    <table>
      <thead>
        <tr>{cells.map(([name]) => <th key={name}><span class={name === ACTIONS ? "unseen" : ""}>{name}</span></th>)}</tr>
      </thead>
      <tbody>
        {items.map((item, index) => (
          <tr key={keyOf?.(item) ?? index}>
            {cells.map(([name, show]) => <td key={name} data-label={name}>{show(item)}</td>)}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function Search({ label }: { label: string }) {
  const search = here().query.get("search") ?? "";
  const [typed, setTyped] = useState(search);
  useLayoutEffect(() => setTyped(search), [search]);
  useEffect(() => {
    const timer = setTimeout(() => typed !== search && setQuery({ search: typed, cursor: "" }), TYPING_TIME);
    return () => clearTimeout(timer);
  }, [typed]);
  return <input type="search" aria-label={label} placeholder={label} value={typed}
    onInput={(event) => setTyped(event.currentTarget.value)} />;
}

interface ListingProps<Item> extends TableProps<Item> {
  url: string;
  /** What to do next, if there is nothing. */
  empty: ComponentChildren;
  /** With it, the list is its page's own: it has a search, and the URL keeps its place. */
  searchLabel?: string;
}

export function Listing<Item>({ url, empty, searchLabel, ...table }: ListingProps<Item>) {
  const [ownCursor, setOwnCursor] = useState("");
  const search = (searchLabel && here().query.get("search")) || "";
  const cursor = searchLabel ? (here().query.get("cursor") ?? "") : ownCursor;
  const turnTo = (cursor: string) => (searchLabel ? setQuery({ cursor }, "pushState") : setOwnCursor(cursor));
  const query = new URLSearchParams({ limit: `${PAGE_SIZE}`, ...(search && { search }), ...(cursor && { cursor }) });
  const { data, problem } = usePolled<List<Item>>(`${url}${url.includes("?") ? "&" : "?"}${query}`);
  return (
    <>
      {searchLabel && <Search label={searchLabel} />}
      <Trouble problem={problem} />
      {data?.total === 0 && <p class="empty">{search ? `Nothing matches “${search}”.` : empty}</p>}
      {!!data?.items.length && <Table items={data.items} {...table} />}
      {data && (cursor || data.next) && (
        <div class="row">
          <span class="grow muted">{number(data.items.length)} of {number(data.total)}</span>
          <button disabled={!cursor} onClick={() => turnTo("")}>First page</button>
          <button disabled={!data.next} onClick={() => turnTo(data.next ?? "")}>Next page</button>
        </div>
      )}
    </>
  );
}
