// Looks into a file that is to be deployed, for the app's name and for the line that the server refuses.
import { gunzipSync, unzipSync } from "fflate";

const SIZE_LIMIT = 1 << 20; // bytes of a file that is worth showing
const BLOCK = 512;

type Files = Record<string, Uint8Array>;

const textOf = (bytes: Uint8Array): string =>
  new TextDecoder(bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8").decode(bytes);

function untar(bytes: Uint8Array): Files {
  const files: Files = {};
  for (let at = 0; at + BLOCK <= bytes.length && bytes[at]; ) {
    const field = (start: number, length: number) => textOf(bytes.subarray(at + start, at + start + length)).split("\0")[0] ?? "";
    const size = Math.abs(parseInt(field(124, 12), 8)) || 0;
    files[field(0, 100)] = bytes.subarray(at + BLOCK, at + BLOCK + size);
    at += BLOCK * (1 + Math.ceil(size / BLOCK));
  }
  return files;
}

export const isLua = (file: File): boolean => /\.lua$/i.test(file.name);

function unpack(bytes: Uint8Array): Files {
  try {
    if (bytes[0] === 0x50) return unzipSync(bytes, { filter: ({ originalSize }) => originalSize <= SIZE_LIMIT });
    return untar(bytes[0] === 0x1f ? gunzipSync(bytes) : bytes);
  } catch {
    return {}; // the server says what is wrong with it
  }
}

/** The text of the app's file with this path, with or without an enclosing folder. */
export async function readSource(file: File, path: string): Promise<string | undefined> {
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (isLua(file)) return textOf(bytes);
  const [, found] = Object.entries(unpack(bytes))
    .filter(([name]) => `/${name.replaceAll("\\", "/")}`.endsWith(`/${path}`))
    .sort(([left], [right]) => left.length - right.length)[0] ?? [];
  return found && textOf(found);
}

/** As the descriptor has it, or else as the file is called. */
export async function nameOfApp(file: File): Promise<string> {
  const fallback = file.name.replace(/\.(lua|zip|sar|tar|tgz|tar\.gz)$/i, "");
  if (isLua(file)) return fallback;
  const xml = await readSource(file, "WEB-INF/sip.xml");
  try {
    return JSON.parse((await readSource(file, "app.json")) ?? "").name ?? fallback;
  } catch {
    return xml?.match(/app-name>\s*([^<\s]+)/)?.[1] ?? fallback;
  }
}
