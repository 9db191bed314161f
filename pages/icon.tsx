// Line drawings on a grid of 24. They are decoration: whatever has one also has a name in words.
const PATHS = {
  phone: "M5 3h4l2 5-2.5 2a12 12 0 0 0 5.5 5.5l2-2.5 5 2v4a2 2 0 0 1-2 2A17 17 0 0 1 3 5a2 2 0 0 1 2-2z",
  "hang-up": "M2 12c5.5-5.3 14.5-5.3 20 0l-1.5 4-4.5-1.5v-3a13 13 0 0 0-8 0v3L3.5 16z",
  video: "M3 6h12v12H3zM15 10l6-3v10l-6-3",
  mute: "M9 6a3 3 0 0 1 6 0v5a3 3 0 0 1-6 0zM5 11a7 7 0 0 0 14 0M12 18v3M4 3l16 18",
  hold: "M8 5v14M16 5v14",
  keypad: "M6 6h.1M12 6h.1M18 6h.1M6 12h.1M12 12h.1M18 12h.1M6 18h.1M12 18h.1M18 18h.1",
  chat: "M4 5h16v11H10l-4 4v-4H4z",
  send: "M12 19V5M6 11l6-6 6 6",
  clock: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 7v5l3 2",
  check: "M5 13l4 4L19 7",
  cross: "M6 6l12 12M18 6L6 18",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg viewBox="0 0 24 24" aria-hidden="true" fill="none" stroke="currentColor" stroke-linecap="round"
      stroke-linejoin="round" stroke-width={name === "keypad" ? 3.5 : 2}>
      <path d={PATHS[name]} />
    </svg>
  );
}
