import { Badge, Page, Time, toneOfStatus } from "../parts/layout";
import { Listing } from "../parts/table";
import type { Change } from "../types";

export const ChangesPage = () => (
  <Page title="Changes">
    <div class="card">
      <Listing<Change> url="changes" searchLabel="Search changes"
        empty="Nothing has been changed. Each deploy and each edit is noted here, with who made it."
        columns={{
          When: ({ time }) => <Time at={time} />,
          Who: ({ operator, via, address }) => <>{operator} <small>by {via} from {address}</small></>,
          What: ({ method, path }) => <code>{method} {path.replace("/api/v1/", "")}</code>,
          Result: ({ status, result }) => (
            <>
              <Badge text={`${status}`} tone={toneOfStatus(status)} />{" "}
              {Object.entries(result).filter(([key, value]) => key !== "digest" && String(value ?? "")).map((pair) => pair.join(" ")).join(", ")}
            </>
          ),
        }} />
    </div>
  </Page>
);
