// One call: its JsSIP session, its streams, and what the page shows of it.
import { C } from "jssip";
import type { EndEvent, RTCSession } from "jssip/lib/RTCSession";
import type { IncomingResponse } from "jssip/lib/SIPMessage";
import { failureOf } from "../../../pages/status";

export type Stage = "incoming" | "calling" | "ringing" | "connecting" | "connected";

// Milliseconds. Without a bound, a STUN server that does not answer holds up each call for 40 s.
const GATHERING_TIME = 2000;

/** Why a request has failed, in words. The server explains some failures in a Warning. */
export function causeOf(response: IncomingResponse | null | undefined): string {
  if (!response?.status_code) return "no answer from the server";
  const warning = response.getHeader("Warning")?.match(/"(.*)"/)?.[1];
  return warning ?? failureOf(response.status_code, response.reason_phrase);
}

export async function openDevices(video: boolean): Promise<MediaStream> {
  if (!isSecureContext) throw new Error("The browser gives the microphone only to a page on HTTPS or localhost.");
  try {
    return await navigator.mediaDevices.getUserMedia({ audio: true, video });
  } catch (cause) {
    const devices = video ? "microphone and camera" : "microphone";
    throw new Error(`The ${devices} cannot be used: ${(cause as Error).message}`, { cause });
  }
}

export function closeDevices(stream?: MediaStream): void {
  for (const track of stream?.getTracks() ?? []) track.stop();
}

export interface CallOptions {
  peer: string;
  name: string;
  offer?: string;
  local?: MediaStream;
  onChange(): void;
  onEnd(outcome: string): void;
}

export class Call {
  readonly peer: string;
  readonly name: string;
  readonly offersVideo: boolean;
  stage: Stage;
  local?: MediaStream;
  remote = new MediaStream();
  connectedAt?: number;
  digits = "";

  constructor(private readonly session: RTCSession, private readonly options: CallOptions) {
    ({ peer: this.peer, name: this.name, local: this.local } = options);
    this.offersVideo = /^m=video [1-9]/m.test(options.offer ?? "");
    this.stage = this.isIncoming ? "incoming" : "calling";

    if (session.connection) this.listen(session.connection);
    session.on("peerconnection", ({ peerconnection }) => this.listen(peerconnection));
    session.on("icecandidate", ({ ready }) => setTimeout(ready, GATHERING_TIME));
    session.on("progress", () => this.stage === "calling" && this.enter("ringing"));
    session.on("confirmed", () => {
      this.connectedAt ??= Date.now();
      this.enter("connected");
    });
    for (const event of ["hold", "unhold", "muted", "unmuted"] as const) session.on(event, options.onChange);
    session.on("ended", ({ cause }) => this.end(`The call ${cause === C.causes.BYE ? "has ended" : "was cut off"}.`));
    session.on("failed", (event) => this.end(this.explain(event)));
  }

  get isIncoming(): boolean {
    return this.session.direction === "incoming";
  }

  get isMuted(): boolean {
    return this.session.isMuted().audio === true;
  }

  // JsSIP overlooks the hold of a phone that has refused the video, so the audio's own direction decides.
  get held(): { local: boolean; remote: boolean } {
    const streams = this.session.connection?.remoteDescription?.sdp.split(/^m=/m);
    const audio = streams?.find((stream) => stream.startsWith("audio"));
    const { local, remote } = this.session.isOnHold();
    return { local, remote: remote || (this.stage === "connected" && /^a=(sendonly|inactive)/m.test(audio ?? "")) };
  }

  async answer(video: boolean, pcConfig: RTCConfiguration): Promise<void> {
    this.enter("connecting");
    const mediaStream = await openDevices(video).catch((error: unknown) => {
      this.enter("incoming");
      throw error;
    });
    if (this.session.isEnded()) return closeDevices(mediaStream);
    this.local = mediaStream;
    this.session.answer({ mediaStream, pcConfig });
  }

  hangUp(): void {
    if (!this.session.isEnded()) this.session.terminate(this.stage === "incoming" ? { status_code: 603 } : {});
  }

  toggleMute(): void {
    if (this.isMuted) this.session.unmute({ audio: true });
    else this.session.mute({ audio: true });
  }

  /** JsSIP refuses while an earlier offer is unanswered, so this waits for its turn. */
  setHold(isWanted: boolean): void {
    if (this.session.isEnded() || this.held.local === isWanted) return;
    const hasBegun = isWanted ? this.session.hold() : this.session.unhold();
    if (!hasBegun) setTimeout(() => this.setHold(isWanted), 100);
  }

  /** In the audio (RFC 4733) if the other side takes that, and else by INFO. */
  sendDigit(digit: string): void {
    const sender = this.session.connection.getSenders().find(({ track }) => track?.kind === "audio");
    const transportType = sender?.dtmf?.canInsertDTMF ? C.DTMF_TRANSPORT.RFC2833 : C.DTMF_TRANSPORT.INFO;
    this.session.sendDTMF(digit, { transportType });
    this.digits = (this.digits + digit).slice(-24);
    this.options.onChange();
  }

  private enter(stage: Stage): void {
    this.stage = stage;
    this.options.onChange();
  }

  private listen(connection: RTCPeerConnection): void {
    connection.addEventListener("signalingstatechange", this.options.onChange);
    connection.addEventListener("track", ({ track }) => {
      this.remote = new MediaStream([...this.remote.getTracks(), track]);
      this.options.onChange();
    });
  }

  private explain({ originator, cause, message }: EndEvent): string {
    if (cause === C.causes.CANCELED || cause === C.causes.NO_ANSWER) {
      const wasMissed = this.isIncoming && !/cause=200/.test(message?.getHeader("Reason") ?? "");
      return wasMissed ? `You missed a call from ${this.name}.` : "The call has ended.";
    }
    if (cause === C.causes.WEBRTC_ERROR || cause === C.causes.BAD_MEDIA_DESCRIPTION)
      return "The browser cannot use that phone's media. A phone without WebRTC needs rtpengine on the server.";
    if (originator === "remote") return `${this.name} was not reached: ${causeOf(message as IncomingResponse)}.`;
    return cause === C.causes.REJECTED ? "The call has ended." : `The call has failed: ${cause}.`;
  }

  private end(outcome: string): void {
    closeDevices(this.local);
    this.options.onEnd(outcome);
  }
}
