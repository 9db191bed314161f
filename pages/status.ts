const FAILURES: Record<number, string> = {
  404: "there is no such user",
  408: "no answer",
  480: "not available",
  486: "busy",
  488: "the phones have no media in common, or need rtpengine on the server",
  600: "busy",
  603: "declined",
};

/** A SIP status that a call has failed with, in words. */
export const failureOf = (status: number, reason = "error"): string => FAILURES[status] ?? `${reason} (${status})`;
