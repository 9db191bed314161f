import { path } from "../api";
import { clockTime } from "../format";
import { AppLink, Badge, LadderLink, Page } from "../parts/layout";
import { Listing } from "../parts/table";
import type { LogLine } from "../types";

/** Of one app, or else of the whole server. */
export const LogLines = ({ app }: { app?: string }) => (
  <Listing<LogLine> url={app ? path`logs?app=${app}` : "logs"} searchLabel={app ? undefined : "Search the log"}
    empty={<>No recent line. Apps write here with <code>app.log.info</code>, and their errors come by themselves.</>}
    columns={{
      Time: ({ time }) => <time dateTime={time} title={time}>{clockTime(time)}</time>,
      Level: ({ level }) => <Badge text={level} />,
      ...(app ? {} : { App: (line: LogLine) => <AppLink name={line.app} /> }),
      Text: ({ text }) => <code>{text}</code>,
      Call: (line) => <LadderLink callId={line.call_id}>Ladder</LadderLink>,
    }} />
);

export const LogsPage = () => <Page title="Log"><div class="card"><LogLines /></div></Page>;
