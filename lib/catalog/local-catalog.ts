import { CorruptTableError } from '../errors.js';
import { type LockProvider, withLock } from '../lock/lock-provider.js';
import { mapConcurrently, REQUESTS_IN_FLIGHT } from '../runtime/concurrency.js';
import type { Ids } from '../runtime/ids.js';
import type { ObjectStore } from '../storage/object-store.js';
import { type RecordKind, readOwnRecord } from '../storage/own-record.js';
import type {
  Catalog,
  Database,
  Partition,
  PartitionValues,
  Storage,
  StoredEntry,
  TableEntry,
  TableName,
} from './catalog.js';
import { foldName, noSuchDatabase, noSuchTable, partitionId, sortedByName } from './names.js';

export const CATALOG_FOLDER = '.hoodless-catalog';

const CATALOG_FILE: RecordKind = { formatVersion: 1, remedy: 'Delete it and register its table or database again.' };

interface DatabaseRecord {
  readonly database: Database;
}

interface TableRecord {
  readonly entry: StoredEntry;
}

/** Partitions mostly share all of their storage but the location, so each distinct rest is kept once. */
interface PartitionsRecord {
  readonly layouts: readonly Omit<Storage, 'location'>[];
  readonly partitions: readonly { values: PartitionValues; location: string; layout: number }[];
}

/**
 * A `Catalog` of JSON files in a warehouse. Reads take no lock. A record is deleted before what lies below it, and
 * leftovers are cleared before it is created, so a crash never revives anything.
 */
export class LocalCatalog implements Catalog {
  readonly servesAthena = false;

  constructor(
    private readonly warehouse: ObjectStore,
    private readonly lock: LockProvider,
    private readonly ids: Ids,
  ) {}

  async getDatabase(name: string): Promise<Database | undefined> {
    return (await this.read<DatabaseRecord>(databasePath(name)))?.database;
  }

  async listDatabases(): Promise<Database[]> {
    const records = await this.readAll<DatabaseRecord>(`${CATALOG_FOLDER}/databases`);
    return sortedByName(records.map(({ database }) => database));
  }

  createDatabase(database: Database): Promise<boolean> {
    return withLock(this.lock, async () => {
      if (await this.getDatabase(database.name)) return false;
      await this.warehouse.deleteFolder(contentsFolder(database.name));
      await this.write(databasePath(database.name), { database: { ...database, name: foldName(database.name) } });
      return true;
    });
  }

  dropDatabase(name: string): Promise<boolean> {
    return withLock(this.lock, async () => {
      if (!(await this.getDatabase(name))) return false;
      await this.warehouse.delete([databasePath(name)]);
      await this.warehouse.deleteFolder(contentsFolder(name));
      return true;
    });
  }

  async getTable(table: TableName): Promise<StoredEntry | undefined> {
    return (await this.getDatabase(table.database)) && (await this.read<TableRecord>(tablePath(table)))?.entry;
  }

  async listTables(database: string): Promise<StoredEntry[]> {
    if (!(await this.getDatabase(database))) return [];
    const records = await this.readAll<TableRecord>(`${contentsFolder(database)}/tables`);
    return sortedByName(records.map(({ entry }) => entry));
  }

  createTable(entry: TableEntry): Promise<boolean> {
    return withLock(this.lock, async () => {
      if (!(await this.getDatabase(entry.database))) throw noSuchDatabase(entry.database);
      if (await this.getTable(entry)) return false;
      await this.warehouse.delete([tablePath(entry, 'partitions')]);
      await this.writeEntry(entry);
      return true;
    });
  }

  updateTable(entry: StoredEntry): Promise<boolean> {
    return withLock(this.lock, async () => {
      if ((await this.getTable(entry))?.version !== entry.version) return false;
      await this.writeEntry(entry);
      return true;
    });
  }

  dropTable(table: TableName): Promise<boolean> {
    return withLock(this.lock, async () => {
      if (!(await this.getTable(table))) return false;
      await this.warehouse.delete([tablePath(table)]);
      await this.warehouse.delete([tablePath(table, 'partitions')]);
      return true;
    });
  }

  async listPartitions(table: TableName): Promise<Partition[]> {
    const path = tablePath(table, 'partitions');
    const record = (await this.getTable(table)) && (await this.read<PartitionsRecord>(path));
    return (record?.partitions ?? []).map(({ values, location, layout }) => {
      const rest = record?.layouts[layout];
      if (!rest) throw new CorruptTableError(`${this.warehouse.url}/${path} is damaged. ${CATALOG_FILE.remedy}`);
      return { values, storage: { ...rest, location } };
    });
  }

  async getPartitions(table: TableName, values: readonly PartitionValues[]): Promise<Partition[]> {
    const wanted = new Set(values.map(partitionId));
    return (await this.listPartitions(table)).filter((partition) => wanted.has(partitionId(partition.values)));
  }

  putPartitions(table: TableName, partitions: readonly Partition[]): Promise<void> {
    return this.changePartitions(table, [], partitions);
  }

  dropPartitions(table: TableName, values: readonly PartitionValues[]): Promise<void> {
    return this.changePartitions(table, values, []);
  }

  private async changePartitions(
    table: TableName,
    drop: readonly PartitionValues[],
    put: readonly Partition[],
  ): Promise<void> {
    if (drop.length + put.length === 0) return;
    await withLock(this.lock, async () => {
      if (!(await this.getTable(table))) throw noSuchTable(table);
      const all = [...(await this.listPartitions(table)), ...put];
      const byId = new Map(all.map((partition) => [partitionId(partition.values), partition]));
      for (const values of drop) byId.delete(partitionId(values));
      await this.write(tablePath(table, 'partitions'), packPartitions([...byId.values()]));
    });
  }

  private writeEntry(entry: TableEntry): Promise<void> {
    const names = { database: foldName(entry.database), name: foldName(entry.name) };
    return this.write(tablePath(entry), { entry: { ...entry, ...names, version: this.ids.uuid() } });
  }

  private write(path: string, record: DatabaseRecord | TableRecord | PartitionsRecord): Promise<void> {
    return this.warehouse.put(
      path,
      Buffer.from(`${JSON.stringify({ formatVersion: CATALOG_FILE.formatVersion, ...record })}\n`),
    );
  }

  private read<Content>(path: string): Promise<Content | undefined> {
    return readOwnRecord<Content>(this.warehouse, path, CATALOG_FILE);
  }

  private async readAll<Content>(folder: string): Promise<Content[]> {
    const files = (await this.warehouse.list(folder)).objects.filter(({ path }) => path.endsWith('.json'));
    const records = await mapConcurrently(files, REQUESTS_IN_FLIGHT, ({ path }) => this.read<Content>(path));
    return records.filter((record) => record !== undefined);
  }
}

function packPartitions(all: readonly Partition[]): PartitionsRecord {
  const layouts: Omit<Storage, 'location'>[] = [];
  const numbers = new Map<string, number>();
  const partitions = all.map(({ values, storage: { location, ...rest } }) => {
    const text = JSON.stringify(rest);
    const layout = numbers.get(text) ?? layouts.push(rest) - 1;
    numbers.set(text, layout);
    return { values, location, layout };
  });
  return { layouts, partitions };
}

/** A name as one plain segment of a path. */
export function fileNameOf(name: string): string {
  return foldName(name).replace(/[^\p{L}\p{N}_-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '%$&'),
  );
}

function databasePath(name: string): string {
  return `${contentsFolder(name)}.json`;
}

function contentsFolder(database: string): string {
  return `${CATALOG_FOLDER}/databases/${fileNameOf(database)}`;
}

function tablePath({ database, name }: TableName, kind: 'tables' | 'partitions' = 'tables'): string {
  return `${contentsFolder(database)}/${kind}/${fileNameOf(name)}.json`;
}
