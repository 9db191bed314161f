// The sound of ringing, made in the page. A browser stays silent until the user has clicked or typed in it.
const TONES = { incoming: [660, 880], outgoing: [440, 480] }; // Hz

/** Rings for one second in three, until the function that it returns is called. */
export function ring(direction: keyof typeof TONES): () => void {
  const audio = new AudioContext();
  const volume = new GainNode(audio, { gain: 0 });
  volume.connect(audio.destination);
  for (const frequency of TONES[direction]) {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(volume);
    tone.start();
  }
  const sound = () => {
    volume.gain.setTargetAtTime(0.08, audio.currentTime, 0.02);
    volume.gain.setTargetAtTime(0, audio.currentTime + 1, 0.02);
  };
  sound();
  const timer = setInterval(sound, 3000);
  return () => {
    clearInterval(timer);
    void audio.close();
  };
}
