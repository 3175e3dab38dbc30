import { mapConcurrently, REQUESTS_IN_FLIGHT } from '../runtime/concurrency.js';
import { digestOf } from '../runtime/digest.js';
import { type Feed, feedStore, type IngestContext } from './feed.js';
import { type Arrival, arrivalOf, compareArrivals, enqueue, putReceipts, withoutReceipt } from './inbox.js';
import { getRecord, putRecord } from './records.js';

/** An arrival that was refused whole. The object itself stays where it landed. */
export interface Quarantined extends Arrival {
  readonly reason: string;
  /** The commit that went ahead without it. */
  readonly instant: string;
}

const FOLDER = 'quarantine';

export async function putInQuarantine(feed: Feed, entries: readonly Quarantined[]): Promise<void> {
  await mapConcurrently(entries, REQUESTS_IN_FLIGHT, (entry) => putRecord(feedStore(feed), pathOf(entry.id), entry));
}

export function takeOutOfQuarantine(feed: Feed, ids: readonly string[]): Promise<void> {
  return feedStore(feed).delete(ids.map(pathOf));
}

export async function listQuarantine(feed: Feed): Promise<Quarantined[]> {
  const store = feedStore(feed);
  const { objects } = await store.list(FOLDER);
  const entries = await mapConcurrently(objects, REQUESTS_IN_FLIGHT, ({ path }) => getRecord<Quarantined>(store, path));
  // A late copy of a step can put an entry back after its replay.
  const replays = entries.flatMap((entry) => (entry ? [{ id: replayId(entry), entry }] : []));
  return (await withoutReceipt(feed, replays)).map(({ entry }) => entry).sort(compareArrivals);
}

/** Queues objects for another try. One that has been overwritten since is tried as it is now, unless it has been. */
export async function replay(context: IngestContext, entries: readonly Quarantined[]): Promise<void> {
  const arrivals: Arrival[] = [];
  const superseded: Quarantined[] = [];
  await mapConcurrently(entries, REQUESTS_IN_FLIGHT, async (entry) => {
    const { id, object } = entry;
    const current = await context.landing.describe(object.path, object.versionId);
    const isReplaced = current !== undefined && current.version !== object.version;
    if (isReplaced) superseded.push(entry);
    arrivals.push(isReplaced ? arrivalOf(current) : { id: replayId(entry), object, replays: id });
  });
  await enqueue(context, arrivals);
  await discard(context, superseded);
}

/** Gives objects up for good. */
export async function discard(feed: Feed, entries: readonly Quarantined[]): Promise<void> {
  await putReceipts(feed, entries.map(replayId));
  await takeOutOfQuarantine(
    feed,
    entries.map(({ id }) => id),
  );
}

/** The same however often an entry is replayed, so that it is applied once. */
function replayId({ id }: Quarantined): string {
  return digestOf(id);
}

function pathOf(id: string): string {
  return `${FOLDER}/${id}.json`;
}
