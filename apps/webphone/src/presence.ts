// Publishes whether the user is free (RFC 3903), for the presence app and whoever watches there.
import { type UA, URI } from "jssip";
import RequestSender from "jssip/lib/RequestSender";
import { type IncomingResponse, OutgoingRequest } from "jssip/lib/SIPMessage";

const EXPIRES = 300; // seconds

const Request = OutgoingRequest as new (
  method: string, uri: unknown, agent: UA, parameters: null, headers: string[], body?: string,
) => OutgoingRequest;

function documentOf(uri: string, isBusy: boolean): string {
  const activities = isBusy ? "<rpid:activities><rpid:on-the-phone/></rpid:activities>" : ""; // RFC 4480
  return `<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model"
 xmlns:rpid="urn:ietf:params:xml:ns:pidf:rpid" entity="${uri.replaceAll("&", "&amp;")}">
<tuple id="webphone"><status><basic>open</basic></status></tuple>
<dm:person id="user">${activities}</dm:person>
</presence>`;
}

export class Presence {
  private tag?: string;
  private isBusy = false;
  private queue = Promise.resolve(); // each PUBLISH needs the tag of the one before
  private timer?: number;

  constructor(private readonly agent: UA, private readonly uri: string) {}

  publish(isBusy: boolean): void {
    this.isBusy = isBusy;
    this.queue = this.queue.then(() => this.update());
  }

  withdraw(): void {
    clearTimeout(this.timer);
    if (this.tag) void this.send(0);
    this.tag = undefined;
  }

  private async update(): Promise<void> {
    if (!this.agent.isRegistered()) return;
    const response = await this.send(EXPIRES, documentOf(this.uri, this.isBusy));
    const wasStale = response?.status_code === 412 && this.tag !== undefined;
    if (response) this.tag = response.getHeader("SIP-ETag");
    if (wasStale) return this.update();
    clearTimeout(this.timer);
    const lifetime = Number(response?.getHeader("Expires")) || EXPIRES;
    this.timer = setTimeout(() => this.publish(this.isBusy), (lifetime * 1000) / 2);
  }

  private send(expires: number, body?: string): Promise<IncomingResponse | undefined> {
    const headers = ["Event: presence", `Expires: ${expires}`];
    if (this.tag) headers.push(`SIP-If-Match: ${this.tag}`);
    if (body) headers.push("Content-Type: application/pidf+xml");
    const request = new Request("PUBLISH", URI.parse(this.uri), this.agent, null, headers, body);
    return new Promise((resolve) => {
      new RequestSender(this.agent, request, {
        onReceiveResponse: (response) => response.status_code >= 200 && resolve(response),
        onRequestTimeout: () => resolve(undefined),
        onTransportError: () => resolve(undefined),
      }).send();
    });
  }
}
