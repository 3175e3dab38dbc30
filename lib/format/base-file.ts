import type { Settings } from '../config/settings.js';
import type { Session } from '../engine/session.js';
import { quoteName, quoteText, readParquet, unionAll } from '../engine/sql.js';
import { BloomFilter } from './bloom-filter.js';
import { engineType } from './engine-types.js';
import { KeyList, type KeyRange } from './key-list.js';
import { ParquetFooter } from './parquet-footer.js';
import { type CarriedRowGroup, rowsOfGroups, spliceRowGroups } from './row-group-splice.js';
import { type DataType, FILE_NAME, type Field, leavesOf, META_FIELDS, mapLeaves, RECORD_KEY } from './schema.js';

const BLOOM_FILTER = 'org.apache.hudi.bloomfilter';
const BLOOM_FILTER_TYPE = 'hoodie_bloom_filter_type_code';
const MIN_KEY = 'hoodie_min_record_key';
const MAX_KEY = 'hoodie_max_record_key';

const MOST_ROWS_PER_GROUP = 122_880;
const FEWEST_ROWS_PER_GROUP = 2048;
const ROW_GROUP_BYTES = 16 * 1024 * 1024;

export interface BaseFileContent {
  /** The file's, which replaces the one in each row. */
  readonly name: string;
  /** A query with the meta columns and `fields`. Its order is kept. */
  readonly rows: string;
  readonly fields: readonly Field[];
  /** About how many bytes a row takes in the file. Wide rows get shorter row groups, which bounds memory. */
  readonly bytesPerRow: number;
  /** The footer of a file that has every key of this one, whose bloom filter and key range then serve again. */
  readonly keysWithin?: ParquetFooter;
  /** These go before `rows`. */
  readonly carried?: readonly CarriedRowGroup[];
}

export interface EncodedBaseFile {
  /** A scratch file of the session. */
  readonly file: string;
  readonly rows: number;
  readonly bytes: number;
}

export type EncodingSettings = Pick<Settings, 'compression' | 'bloomFalsePositiveRate'>;

/** Writes rows as Hudi's readers and writers need them: its physical types, a bloom filter and the key range. */
export async function encodeBaseFile(
  session: Session,
  content: BaseFileContent,
  settings: EncodingSettings,
): Promise<EncodedBaseFile> {
  const { name: fileName, carried = [], keysWithin } = content;
  const { compression } = settings;
  const fields = [...META_FIELDS, ...content.fields];
  const columns = fields.map(({ name, type }) => {
    const value = name === FILE_NAME ? quoteText(fileName) : quoteName(name);
    return `${value}::${storedType(type)} AS ${quoteName(name)}`;
  });
  let fresh = '';
  const encodeRest = async (): Promise<string> => {
    ({ file: fresh } = await session.writeParquet(
      `SELECT ${columns.join(', ')} FROM (${content.rows})`,
      `COMPRESSION ${compression}`,
      `ROW_GROUP_SIZE ${rowsPerGroup(content.bytesPerRow)}`,
      // Giving up early on the dictionary of a column of mostly distinct values saves a quarter of the time.
      'DICTIONARY_SIZE_LIMIT 8192',
      'WRITE_BLOOM_FILTER false',
    ));
    return fresh;
  };
  const { file, footer } =
    carried.length > 0
      ? await spliceRowGroups(session, { carried, fileName, compression, encodeRest })
      : { file: await encodeRest(), footer: await ParquetFooter.readLocal(fresh) };

  const rows = [`FROM ${readParquet([fresh])}`, ...(carried.length > 0 ? [rowsOfGroups(carried)] : [])];
  const keyIndex = keysWithin?.value(BLOOM_FILTER)
    ? copyKeyIndex(keysWithin)
    : buildKeyIndex(await KeyList.of(session, `SELECT ${RECORD_KEY} FROM (${unionAll(rows)})`), settings);
  const leaves = fields.flatMap(({ type }) => leavesOf(type));
  return { file, rows: footer.rows, bytes: await footer.rewrite(file, leaves, keyIndex) };
}

export function rowsPerGroup(bytesPerRow: number): number {
  return Math.max(FEWEST_ROWS_PER_GROUP, Math.min(MOST_ROWS_PER_GROUP, Math.round(ROW_GROUP_BYTES / bytesPerRow)));
}

export function keyRangeOf(footer: ParquetFooter): KeyRange | undefined {
  const min = footer.value(MIN_KEY);
  const max = footer.value(MAX_KEY);
  return min && max && { min, max };
}

export function bloomFilterOf(footer: ParquetFooter, source: string): BloomFilter | undefined {
  const encoded = footer.value(BLOOM_FILTER)?.toString('latin1');
  const typeCode = footer.value(BLOOM_FILTER_TYPE)?.toString() ?? 'SIMPLE';
  return encoded ? BloomFilter.decode(encoded, typeCode, source) : undefined;
}

/** Hudi's merge reads only fixed-length decimals, and the engine writes those only at full precision. */
function storedType(type: DataType): string {
  const widened = mapLeaves(type, (leaf) => (leaf.kind === 'decimal' ? { ...leaf, precision: 38 } : leaf));
  return engineType(widened, 'TIMESTAMP_MS');
}

function buildKeyIndex(keys: KeyList, { bloomFalsePositiveRate }: EncodingSettings): Map<string, Buffer> {
  const filter = BloomFilter.sizedFor(keys.count, bloomFalsePositiveRate);
  filter.addAll(keys);
  const index = new Map<string, Buffer>([
    [BLOOM_FILTER, Buffer.from(filter.encode(), 'latin1')],
    [BLOOM_FILTER_TYPE, Buffer.from('SIMPLE')],
  ]);
  const range = keys.range();
  return range ? index.set(MIN_KEY, range.min).set(MAX_KEY, range.max) : index;
}

function copyKeyIndex(footer: ParquetFooter): Map<string, Buffer> {
  return new Map(
    [BLOOM_FILTER, BLOOM_FILTER_TYPE, MIN_KEY, MAX_KEY].flatMap((key) => {
      const value = footer.value(key);
      return value ? [[key, value]] : [];
    }),
  );
}
