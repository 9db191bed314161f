// The parts of JsSIP that send a request of any method, which it ships without types.
declare module "jssip/lib/RequestSender" {
  import type { UA } from "jssip";
  import type { IncomingResponse, OutgoingRequest } from "jssip/lib/SIPMessage";

  interface Handlers {
    onReceiveResponse(response: IncomingResponse): void;
    onRequestTimeout(): void;
    onTransportError(): void;
  }

  export default class RequestSender {
    constructor(agent: UA, request: OutgoingRequest, handlers: Handlers);
    send(): void;
  }
}
