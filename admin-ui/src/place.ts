// The page that is shown is the URL, below /ui/. Links are plain anchors.
import { useLayoutEffect, useState } from "preact/hooks";

export interface Place {
  segments: string[];
  query: URLSearchParams;
}

export function go(url: string, how: "pushState" | "replaceState" = "pushState"): void {
  history[how](null, "", url);
  dispatchEvent(new PopStateEvent("popstate"));
}

/** Changes the query of this page. An empty value takes its parameter out. */
export function setQuery(changes: Record<string, string>, how: "pushState" | "replaceState" = "replaceState"): void {
  const url = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) {
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
  }
  go(url.href, how);
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

export const here = (): Place => ({
  segments: location.pathname.split("/").slice(2).filter(Boolean).map(decode),
  query: new URLSearchParams(location.search),
});

function followLink(event: MouseEvent) {
  const href = (event.target as Element).closest("a")?.getAttribute("href");
  if (!href?.startsWith("/ui/") || event.button || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(href);
}

export function usePlace(): Place {
  const [place, setPlace] = useState(here);
  useLayoutEffect(() => {
    const update = () => setPlace(here());
    addEventListener("popstate", update);
    addEventListener("click", followLink);
    return () => {
      removeEventListener("popstate", update);
      removeEventListener("click", followLink);
    };
  }, []);
  return place;
}
