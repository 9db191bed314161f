// A page's SIP phone, made of JsSIP. The test drives it through `window.phone`.
import JsSIP from "jssip";

const MEDIA = { mediaConstraints: { audio: true, video: false } };

let agent, session, ending;

// Settles with the first of two events, and fails with the cause of the second.
function outcome(emitter, success, failure) {
  return new Promise((resolve, reject) => {
    emitter.once(success, resolve);
    emitter.once(failure, (event) => reject(new Error(`${failure}: ${event.cause}`)));
  });
}

function adopt(event) {
  session = event.session;
  ending = new Promise((resolve) => session.once("ended", resolve));
  if (session.direction === "incoming") session.answer({ ...MEDIA, rtcOfferConstraints: { offerToReceiveAudio: true } });
}

window.phone = {
  async register(url, uri, password) {
    JsSIP.debug.enable("JsSIP:Transport JsSIP:ERROR:*");
    agent = new JsSIP.UA({ sockets: [new JsSIP.WebSocketInterface(url)], uri, password });
    agent.on("newRTCSession", adopt);
    agent.start();
    await outcome(agent, "registered", "registrationFailed");
  },

  async call(uri, video = false) {
    await outcome(agent.call(uri, { mediaConstraints: { audio: true, video } }), "confirmed", "failed");
  },

  async hold() {
    await new Promise((resolve) => session.hold({}, resolve));
  },

  async resume() {
    await new Promise((resolve) => session.unhold({}, resolve));
  },

  isHeld: () => session.isOnHold().remote,

  hangUp: () => session.terminate(),

  waitForEnd: async () => (await ending).originator,
};
