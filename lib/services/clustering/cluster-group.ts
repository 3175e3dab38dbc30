import { unionAll } from '../../engine/sql.js';
import type { WriteStat } from '../../format/commit-metadata.js';
import { newFileId } from '../../format/file-names.js';
import type { CarriedRowGroup } from '../../format/row-group-splice.js';
import { groupBy, sum } from '../../runtime/collections.js';
import { type FileSlice, sliceBytes } from '../../timeline/file-slice.js';
import type { RewriteUnit } from '../rewrite/documents.js';
import type { Rewriter } from '../rewrite/task.js';
import { type Layout, placesOf, ROW_ID } from './layout-order.js';

export interface Group extends RewriteUnit, Layout {
  /** Its place in the plan. */
  readonly number: number;
  readonly outputs: number;
}

/** Smaller files are read together, in one query. */
const FEWEST_BYTES = 1024 * 1024;

/**
 * Deals a group's rows out to its new files: first the row groups that can be copied, then the other rows in the
 * layout's order. The engine holds those, spilling them to disk if need be, and sorts one new file's at a time.
 */
export async function clusterGroup(rewriter: Rewriter, group: Group): Promise<WriteStat[]> {
  const { session, instant } = rewriter;
  const { carried, otherRows } = await parted(rewriter, group);
  const table = await session.materialize(`SELECT *, row_number() OVER () AS ${ROW_ID} FROM (${otherRows})`);
  const places = await session.materialize(placesOf(table, group));
  const copied = sum(carried, ({ rows }) => rows);
  const count = copied + (await countOf(rewriter, `FROM ${places}`));
  const outputs = Math.min(Math.max(1, group.outputs), count);
  const startOf = (output: number): number => Math.floor((output * count) / outputs);
  let end = 0;
  const carriedTo = groupBy(carried, ({ rows }) => {
    end += rows;
    // The output whose rows include this group's first.
    return Math.ceil(((end - rows + 1) * outputs) / count) - 1;
  });
  const partitionPath = group.slices[0]?.partitionPath ?? '';
  const bytesPerRow = sum(group.slices, sliceBytes) / count;

  const stats: WriteStat[] = [];
  for (let output = 0; output < outputs; output++) {
    const fileId = newFileId(`${instant.time}/${group.number}/${output}`);
    const rows = `
      SELECT stored.* FROM ${table} stored JOIN ${places} placed ON stored.${ROW_ID} = placed.id
      WHERE placed.place >= ${startOf(output) - copied} AND placed.place < ${startOf(output + 1) - copied} ORDER BY placed.place`;
    const content = { rows, bytesPerRow, carried: carriedTo.get(output) };
    // A long row group may have taken all of this file's rows into the one before.
    if (!content.carried && startOf(output + 1) <= copied) continue;
    stats.push(await session.tidily(() => rewriter.write({ partitionPath, fileId }, content)));
  }
  return stats;
}

/** Row groups are copied only where there is no order to keep, and from files with enough rows to be worth it. */
async function parted(rewriter: Rewriter, group: Group): Promise<{ carried: CarriedRowGroup[]; otherRows: string }> {
  const { reader } = rewriter;
  const { slices, sortBy, outputs } = group;
  if (sortBy.length > 0) return { carried: [], otherRows: await reader.rows(slices) };
  const bytesPerOutput = sum(slices, sliceBytes) / Math.max(1, outputs);
  // A file that is larger than the new ones may have row groups that are too.
  const isLarge = (slice: FileSlice): boolean =>
    sliceBytes(slice) >= FEWEST_BYTES && sliceBytes(slice) <= bytesPerOutput;
  const carried: CarriedRowGroup[] = [];
  const others = [await reader.rows(slices.filter((slice) => !isLarge(slice)))];
  for (const slice of slices.filter(isLarge)) {
    const rows = await reader.rows([slice]);
    const part = await reader.parted(slice, sliceBytes(slice) / (await countOf(rewriter, rows)));
    carried.push(...(part.carried ?? []));
    others.push(part.otherRows ?? rows);
  }
  return { carried, otherRows: unionAll(others) };
}

async function countOf({ session }: Rewriter, rows: string): Promise<number> {
  return (await session.one<{ count: number }>(`SELECT count(*)::DOUBLE AS count FROM (${rows})`)).count;
}
