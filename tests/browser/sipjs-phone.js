// A page's SIP phone, made of SIP.js. The test drives it through `window.phone`.
import { Web } from "sip.js";

let user;
const waiting = {};
const next = (event) => new Promise((resolve) => (waiting[event] = resolve));
const tell = (event) => () => waiting[event]?.();
let ending, hasHungUp;

const delegate = {
  onRegistered: tell("registered"),
  onCallCreated() {
    hasHungUp = false;
    ending = next("ended");
  },
  onCallReceived: () => user.answer(),
  onCallAnswered: tell("answered"),
  onCallHold: tell("held"),
  onCallHangup: tell("ended"),
};

window.phone = {
  async register(url, aor, authorizationPassword) {
    user = new Web.SimpleUser(url, { aor, delegate, userAgentOptions: {
      authorizationPassword,
      logLevel: "warn",
      sessionDescriptionHandlerFactoryOptions: { peerConnectionConfiguration: { iceServers: [] } },
    } });
    await user.connect();
    await Promise.all([next("registered"), user.register()]);
  },

  async call(uri) {
    await Promise.all([next("answered"), user.call(uri)]);
  },

  async hold() {
    await Promise.all([next("held"), user.hold()]);
  },

  isHeld: () => /^a=(sendonly|inactive)/m.test(window.made.RTCPeerConnection.at(-1).remoteDescription.sdp),

  hangUp() {
    hasHungUp = true;
    return user.hangup();
  },

  waitForEnd: () => ending.then(() => (hasHungUp ? "local" : "remote")),
};
