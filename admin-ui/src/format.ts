// Numbers, times and rules as people read them.
export const number = (value: number): string =>
  value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });

export const count = (amount: number, noun: string): string => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export const mebibytes = (bytes: number): number => bytes / 2 ** 20;

export function duration(seconds: number): string {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]] as const;
  const [size, name] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${name}`;
}

export function relativeTime(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  return seconds >= 1 ? `in ${duration(seconds)}` : `${duration(Math.abs(seconds))} ago`;
}

export const clockTime = (time: string): string =>
  new Date(time).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit", second: "2-digit",
    fractionalSecondDigits: 3 });

/** A From or To without its brackets, scheme and tag. */
export const party = (address: string): string => address.replace(/<sip:([^<>]*)>[^<>]*$/i, "$1");

export const pretty = (value: unknown): string => JSON.stringify(value, null, 2);

export function ruleInWords(rule: object, isNested = false): string {
  const parts = (operand: object): object[] =>
    Array.isArray(operand) ? operand : Object.entries(operand).map(([key, value]) => ({ [key]: value }));
  return Object.entries(rule).map(([operator, operand]) => {
    if (operator === "exists") return `${operand} exists`;
    if (operator === "not") return `not (${ruleInWords(operand)})`;
    if (operator === "and" || operator === "or") {
      const words = parts(operand).map((part) => ruleInWords(part, true)).join(` ${operator} `);
      return isNested ? `(${words})` : words;
    }
    const [variable, value] = Object.entries(operand).find(([key]) => key !== "ignore-case") ?? [];
    return `${variable} ${{ equal: "is", "subdomain-of": "is under" }[operator] ?? operator} ${value}`;
  }).join(" and ");
}
