import { RetryableError } from '../errors.js';
import { OWN_FOLDER } from '../format/layout.js';
import type { ObjectStore } from '../storage/object-store.js';
import { readOwnRecord } from '../storage/own-record.js';
import { nameOf } from '../storage/paths.js';
import type { Instant } from './instant.js';

/*
 * The commit sequence: numbered records, each created by one conditional put. Whoever creates the next number
 * has decided what happens next on the table, whatever anybody believes about the lock. Old records may be
 * deleted, lowest first, but never the highest.
 */

const FORMAT_VERSION = 1;
const SEQUENCE_FOLDER = `${OWN_FOLDER}/sequence`;
const RECORD_FILE = /^(\d{16})\.json$/;
/** A writer that stalls for fewer decisions than this can still tell whether its own went through. */
const RECORDS_KEPT = 32;

export interface SequenceRecord {
  readonly formatVersion: typeof FORMAT_VERSION;
  readonly number: number;
  /** Tells a writer its own record from a rival's, after a put whose answer was lost. */
  readonly id: string;
  readonly previousId: string | undefined;
  /** The timeline file that this record decides, if it creates one, and its content in base64. */
  readonly instant?: Instant;
  readonly content: string;
  /** The greatest instant time ever handed out, even if it has left the timeline. */
  readonly latestTime: string;
  /** The instants that may still complete. An abort takes one off for good. */
  readonly open: readonly string[];
  /** For an open instant that began while others were pending, the oldest of those: it does not see their files. */
  readonly blindFrom?: Readonly<Record<string, string>>;
  /** The instants since `archivedBefore` that were aborted or undone. */
  readonly aborted?: readonly string[];
  /** The latest commits that were undone after they had completed. An archival that died may have listed them. */
  readonly undone?: readonly string[];
  /** Every instant before this time has left the active timeline for good. */
  readonly archivedBefore?: string;
  /** How far each feed of input has been consumed, in its own terms. Every record carries it forward. */
  readonly consumed?: Readonly<Record<string, unknown>>;
}

export type RecordContent = Omit<SequenceRecord, 'formatVersion' | 'number' | 'previousId'>;

export async function listRecordNumbers(store: ObjectStore): Promise<number[]> {
  const { objects } = await store.list(SEQUENCE_FOLDER);
  return objects.flatMap(({ path }) => RECORD_FILE.exec(nameOf(path))?.[1] ?? []).map(Number);
}

export async function readHead(store: ObjectStore): Promise<SequenceRecord | undefined> {
  const number = (await listRecordNumbers(store)).at(-1);
  if (number === undefined) return undefined;
  return (await readRecord(store, number)) ?? readHead(store);
}

function readRecord(store: ObjectStore, number: number): Promise<SequenceRecord | undefined> {
  return readOwnRecord<SequenceRecord>(store, recordPath(number), { formatVersion: FORMAT_VERSION });
}

/** Tries to create the record after `head`. Undefined means that another writer did. */
export async function appendRecord(
  store: ObjectStore,
  head: SequenceRecord | undefined,
  content: RecordContent,
): Promise<SequenceRecord | undefined> {
  const number = (head?.number ?? 0) + 1;
  const record: SequenceRecord = { formatVersion: FORMAT_VERSION, number, previousId: head?.id, ...content };
  const created = await store.putIfAbsent(recordPath(number), Buffer.from(JSON.stringify(record)));
  if (!created && (await readRecord(store, number))?.id !== record.id) return undefined;

  // A number that was trimmed while this writer stalled can be created again, but no later record builds on it.
  if ((await listRecordNumbers(store)).at(-1) === number) return record;
  const next = await readRecord(store, number + 1);
  if (next) return next.previousId === record.id ? record : undefined;
  throw new RetryableError(`This writer stalled while ${store.url} moved on. Check its timeline, then try again.`);
}

export async function trimSequence(store: ObjectStore): Promise<void> {
  const numbers = await listRecordNumbers(store);
  // One by one, because a batch is deleted in no order.
  for (const number of numbers.slice(0, -RECORDS_KEPT)) await store.delete([recordPath(number)]);
}

function recordPath(number: number): string {
  return `${SEQUENCE_FOLDER}/${String(number).padStart(16, '0')}.json`;
}
