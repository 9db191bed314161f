// Addresses are "user@domain". Within their own domain, people see and type only the first part.
export const domainOf = (address: string): string => address.slice(address.lastIndexOf("@") + 1);
export const userOf = (address: string): string => address.slice(0, address.lastIndexOf("@"));

export function shortName(address: string, own: string): string {
  return domainOf(address) === domainOf(own) ? userOf(address) : address;
}

export function fullAddress(typed: string, own: string): string {
  const name = typed.trim().replace(/^sips?:/i, "");
  return name.includes("@") ? `${userOf(name)}@${domainOf(name).toLowerCase()}` : `${name}@${domainOf(own)}`;
}

/** Throws if the domain is none. A user part may be any text, since it is escaped. */
export function uriOf(address: string): string {
  if (!userOf(address) || !/^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(domainOf(address)))
    throw new Error(`${address} is no address. Write a name, or name@domain.`);
  return `sip:${encodeURIComponent(userOf(address)).replaceAll("%2B", "+")}@${domainOf(address)}`;
}
