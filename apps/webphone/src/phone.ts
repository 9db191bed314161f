// The phone without its looks. It has no password: the server knows the socket by the page's login.
import { C, type NameAddrHeader, type Socket, UA, WebSocketInterface } from "jssip";
import type { IncomingMessageEvent, RTCSessionEvent } from "jssip/lib/UA";
import { shortName, uriOf } from "../../../pages/address";
import type { Line } from "../../../pages/chat";
import { Call, causeOf, closeDevices, openDevices } from "./call";
import { Presence } from "./presence";

export interface Settings {
  user: string;
  socket: string;
  iceServers: RTCIceServer[];
}

export interface Conversation {
  lines: Line[];
  unread: number;
}

const MAX_LINES = 500; // of one conversation
const MAX_CONVERSATIONS = 200;
const RETRY_TIME = 5000; // milliseconds after a refused REGISTER

const addressOf = ({ uri }: NameAddrHeader): string => `${uri.user ?? ""}@${uri.host}`;

export class Phone {
  readonly conversations = new Map<string, Conversation>();
  status = "Connecting…";
  notice = "";
  call?: Call;

  private readonly agent: UA;
  private readonly presence: Presence;
  private devices?: MediaStream; // of the call that is being placed
  private isDialling = false;
  private lineCount = 0;
  private retry?: number;

  constructor(readonly settings: Settings, private readonly onChange: () => void) {
    const socket: Socket = new WebSocketInterface(settings.socket);
    this.agent = new UA({
      uri: uriOf(settings.user),
      sockets: [socket],
      register_expires: 300,
      connection_recovery_min_interval: 1,
      connection_recovery_max_interval: 8,
      user_agent: "Tandem webphone",
    });
    this.presence = new Presence(this.agent, uriOf(settings.user));
    this.agent.on("registered", () => {
      this.presence.publish(this.call !== undefined);
      this.setStatus("Online");
    });
    this.agent.on("disconnected", () => this.setStatus("Reconnecting…"));
    this.agent.on("registrationFailed", ({ response, cause }) => {
      if (cause === C.causes.REQUEST_TIMEOUT) {
        socket.disconnect(); // it has died without a word, as when a laptop has slept
        socket.ondisconnect(true);
      }
      if (!this.agent.isConnected()) return;
      this.setStatus(`Not registered: ${causeOf(response)}`);
      this.retry = setTimeout(() => this.agent.register(), RETRY_TIME);
    });
    this.agent.on("newRTCSession", (event: RTCSessionEvent) => this.adopt(event));
    this.agent.on("newMessage", (event: IncomingMessageEvent) => event.originator === "remote" && this.receive(event));
  }

  get canDial(): boolean {
    return this.isOnline && !this.call && !this.isDialling;
  }

  get isOnline(): boolean {
    return this.agent.isRegistered();
  }

  start(): void {
    this.agent.start();
  }

  stop(): void {
    clearTimeout(this.retry);
    this.presence.withdraw();
    this.agent.stop();
  }

  async dial(address: string, video: boolean): Promise<void> {
    if (!this.canDial) return;
    this.isDialling = true;
    await this.attempt(async () => {
      const uri = uriOf(address);
      const mediaStream = (this.devices = await openDevices(video));
      if (!this.call && this.isOnline) this.agent.call(uri, { mediaStream, pcConfig: this.connectionOptions });
    });
    closeDevices(this.devices); // unless a call has taken them
    this.isDialling = false;
    this.onChange();
  }

  answer(video: boolean): Promise<void> {
    return this.attempt(async () => this.call?.answer(video, this.connectionOptions));
  }

  write(address: string, text: string): void {
    const line = this.addLine(address, this.settings.user, text, true);
    const fail = (problem: string) => {
      line.problem = problem;
      this.onChange();
    };
    if (!this.isOnline) return fail("you are offline");
    try {
      this.agent.sendMessage(uriOf(address), text, {
        contentType: "text/plain;charset=utf-8",
        eventHandlers: { failed: ({ response }) => fail(causeOf(response)) },
      });
    } catch (error) {
      fail((error as Error).message);
    }
  }

  private get connectionOptions(): RTCConfiguration {
    return { iceServers: this.settings.iceServers };
  }

  private async attempt(action: () => Promise<void>): Promise<void> {
    this.notice = "";
    this.onChange();
    try {
      await action();
    } catch (error) {
      this.notice = (error as Error).message;
    }
    this.onChange();
  }

  private setStatus(status: string): void {
    clearTimeout(this.retry);
    this.status = status;
    this.onChange();
  }

  // Anyone may choose any display name, so it never stands in for the address.
  private nameOf(party: NameAddrHeader): string {
    const name = shortName(addressOf(party), this.settings.user);
    return party.display_name ? `${name} (${party.display_name})` : name;
  }

  private adopt({ session, request }: RTCSessionEvent): void {
    if (this.call) return session.terminate({ status_code: 486 });
    const party = session.remote_identity;
    const isOurs = session.direction === "outgoing";
    // An offer without DTLS cannot be answered, so it does not ring.
    if (!isOurs && /^m=/m.test(request.body ?? "") && !/^a=fingerprint:/m.test(request.body)) {
      return session.terminate({ status_code: 488 });
    }
    this.call = new Call(session, {
      peer: addressOf(party),
      name: this.nameOf(party),
      offer: request.body,
      local: isOurs ? this.devices : undefined,
      onChange: this.onChange,
      onEnd: (outcome) => this.setCall(undefined, outcome),
    });
    if (isOurs) this.devices = undefined;
    this.setCall(this.call, "");
  }

  private setCall(call: Call | undefined, notice: string): void {
    this.call = call;
    this.notice = notice;
    this.presence.publish(call !== undefined);
    this.onChange();
  }

  private receive({ message, request }: IncomingMessageEvent): void {
    if (!/^text\/plain\b/i.test(request.getHeader("Content-Type") ?? ""))
      return message.reject({ status_code: 415, extraHeaders: ["Accept: text/plain"] });
    this.addLine(addressOf(request.from), this.nameOf(request.from), request.body ?? "", false);
  }

  // The map is in the order of last use.
  private addLine(peer: string, author: string, text: string, isOwn: boolean): Line {
    const line = { id: ++this.lineCount, author, text, time: new Date(), isOwn };
    const { lines = [], unread = 0 } = this.conversations.get(peer) ?? {};
    this.conversations.delete(peer);
    this.conversations.set(peer, { lines: [...lines, line].slice(-MAX_LINES), unread: isOwn ? unread : unread + 1 });
    for (const stale of [...this.conversations.keys()].slice(0, -MAX_CONVERSATIONS)) this.conversations.delete(stale);
    this.onChange();
    return line;
  }
}
