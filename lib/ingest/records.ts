import type { ObjectStore } from '../storage/object-store.js';
import { readOwnRecord } from '../storage/own-record.js';

/* The JSON records that outlive a run, and so may be read by another version of Hoodless. */

const FORMAT_VERSION = 1;

export function putRecord<Content extends object>(store: ObjectStore, path: string, content: Content): Promise<void> {
  return store.put(path, Buffer.from(JSON.stringify({ ...content, formatVersion: FORMAT_VERSION })));
}

export async function getRecord<Content>(store: ObjectStore, path: string): Promise<Content | undefined> {
  const record = await readOwnRecord<Content>(store, path, { formatVersion: FORMAT_VERSION });
  if (!record) return undefined;
  const { formatVersion: _, ...content } = record;
  return content as Content;
}
