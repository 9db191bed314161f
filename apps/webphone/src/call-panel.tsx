// The call in progress: who, how far, the pictures, and the buttons.
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Icon } from "../../../pages/icon";
import type { Call } from "./call";
import { ring } from "./ringer";

const DIGITS = [..."123456789*0#"];
const STAGES = {
  incoming: "Incoming call",
  calling: "Calling…",
  ringing: "Ringing…",
  connecting: "Connecting…",
  connected: "Connected",
};

function statusOf({ held, stage }: Call): string {
  if (held.local) return "On hold";
  return held.remote ? "You are on hold" : STAGES[stage];
}

function Duration({ since }: { since: number }) {
  const [now, setNow] = useState(Date.now());
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 1000);
    return () => clearInterval(timer);
  }, []);
  const seconds = Math.max(0, Math.round((now - since) / 1000));
  return <span class="duration"> · {Math.floor(seconds / 60)}:{String(seconds % 60).padStart(2, "0")}</span>;
}

// The sound has an element of its own, since one with a video track stays silent until a picture comes.
function Player({ stream, kind, label }: { stream: MediaStream; kind: "audio" | "video"; label?: string }) {
  const element = useRef<HTMLVideoElement>(null);
  const [hasPicture, setHasPicture] = useState(false);
  useLayoutEffect(() => {
    const tracks = stream.getTracks().filter((track) => track.kind === kind);
    if (element.current) element.current.srcObject = new MediaStream(tracks);
  }, [stream]);
  if (kind === "audio") return <audio ref={element} autoplay />;
  return (
    <video ref={element} aria-label={label} hidden={!hasPicture} autoplay muted playsInline
      onLoadedMetadata={() => setHasPicture(true)} />
  );
}

export function CallPanel({ call, answer }: { call: Call; answer: (video: boolean) => void }) {
  const panel = useRef<HTMLElement>(null);
  const [showsKeypad, setShowsKeypad] = useState(false);
  const isIncoming = call.stage === "incoming";
  const isUp = call.stage === "connected";
  const hasEarlyMedia = call.remote.getTracks().length > 0;

  // The panel gets the focus and not a button, or a key that was meant for the chat would answer.
  useLayoutEffect(() => panel.current?.focus(), [isIncoming]);
  useEffect(() => {
    if (isIncoming) return ring("incoming");
    return call.stage === "ringing" && !hasEarlyMedia ? ring("outgoing") : undefined;
  }, [call.stage, hasEarlyMedia]);

  return (
    <section class="card call" aria-label="Current call" tabIndex={-1} ref={panel}
      onKeyDown={({ key }) => isUp && DIGITS.includes(key) && call.sendDigit(key)}>
      <div class="row wraps">
        <span class={isUp ? "badge" : "badge pulse"}><Icon name="phone" /></span>
        <div class="heading">
          <h2>{call.name}</h2>
          <p class="muted">
            <span role="status">{statusOf(call)}</span>
            {call.connectedAt && <Duration since={call.connectedAt} />}
          </p>
        </div>
        <div class="row wraps controls">
          {isIncoming && <button class="good" onClick={() => answer(false)}><Icon name="phone" />Answer</button>}
          {isIncoming && call.offersVideo && (
            <button class="good" onClick={() => answer(true)}><Icon name="video" />Answer with video</button>
          )}
          {isUp && (
            <>
              <button aria-pressed={call.isMuted} onClick={() => call.toggleMute()}><Icon name="mute" />Mute</button>
              <button aria-pressed={call.held.local} onClick={() => call.setHold(!call.held.local)}>
                <Icon name="hold" />Hold
              </button>
              <button aria-expanded={showsKeypad} onClick={() => setShowsKeypad(!showsKeypad)}>
                <Icon name="keypad" />Keypad
              </button>
            </>
          )}
          <button class="bad" onClick={() => call.hangUp()}>
            <Icon name="hang-up" />{isIncoming ? "Decline" : "Hang up"}
          </button>
        </div>
      </div>
      {isUp && showsKeypad && (
        <div class="keypad" role="group" aria-label="Keypad">
          <output aria-label="Digits sent">{call.digits}</output>
          {DIGITS.map((digit) => <button key={digit} onClick={() => call.sendDigit(digit)}>{digit}</button>)}
        </div>
      )}
      <Player stream={call.remote} kind="audio" />
      <div class="pictures">
        <Player stream={call.remote} kind="video" label="Their picture" />
        {call.local && <Player stream={call.local} kind="video" label="Your picture" />}
      </div>
    </section>
  );
}
