import { IS_DELETED } from '../../format/schema.js';
import { isFullLoad, opColumn } from '../changes/dms-names.js';
import { MAX_COLUMNS, TOO_MANY_COLUMNS } from '../limits.js';
import { fieldFinder, nameKey } from '../names.js';
import type { CsvLayout, SourceFile, SourceRequest } from '../source.js';
import { fileError, lineError } from '../source-file-error.js';
import { type CsvRow, csvRow, filledWidth, isBlank } from './csv-row.js';
import { countLines, nextLine } from './text.js';

/** The start of a text file. */
export interface Head {
  readonly text: string;
  readonly isWhole: boolean;
}

export type LayoutRequest = Pick<SourceRequest, 'fields' | 'settings' | 'reporter'>;

interface HeadRow extends CsvRow {
  readonly line: number;
  readonly nextLine: number;
}

const DELIMITERS = [',', ';', '\t', '|'];
const ROWS_EXAMINED = 30;
const UNKNOWN_FORMAT = 'it does not begin as CSV, JSON, Parquet, Avro or Arrow does. Convert it to one of them.';

/** Finds a CSV file's delimiter and columns. Undefined if it has no row at all. */
export function csvLayout(file: Pick<SourceFile, 'name'>, head: Head, request: LayoutRequest): CsvLayout | undefined {
  const { settings } = request;
  const isDms = settings.source === 'dms';
  const stated = /^"?sep=(.)"?[\r\n]/.exec(head.text)?.[1];
  const skipped = settings.csvSkipLines ?? (stated ? 1 : 0);
  const { key = [], partitionBy = [], orderBy, csvColumns = [] } = settings;
  const known = [...request.fields.map(({ name }) => name), ...key, ...partitionBy, ...csvColumns, orderBy ?? []];
  const find = fieldFinder(known.flat().map((name) => ({ name })));
  const namesKnown = (row: CsvRow): number => row.fields.filter((field) => field && find(field)).length;

  const chosen = settings.csvDelimiter ?? stated ?? (isDms ? ',' : undefined);
  const readings = (chosen ? [chosen] : DELIMITERS.filter((each) => each === ',' || head.text.includes(each))).map(
    (delimiter) => {
      const rows = headRows(head, delimiter, skipped);
      const header = settings.csvSkipLines === undefined && !isDms ? headerAmong(rows, namesKnown) : rows[0];
      const width = header ? filledWidth(header.fields) : 0;
      const even = rows.filter((row) => !row.problem && row.fields.length >= width && filledWidth(row.fields) <= width);
      const score = [header ? namesKnown(header) : 0, width > 1 ? even.length / rows.length : 0, width];
      return { delimiter, rows, header, score };
    },
  );
  const { delimiter, rows, header } = readings.reduce((best, next) =>
    (next.score.map((part, index) => part - (best.score[index] ?? 0)).find(Boolean) ?? 0) > 0 ? next : best,
  );
  const [first] = rows;
  if (!first || !header) {
    if (head.isWhole) return undefined;
    throw fileError(file, UNKNOWN_FORMAT);
  }

  const findInHeader = fieldFinder(header.fields.map((name) => ({ name: name ?? '' })));
  const namesKey = key.length > 0 && key.every(findInHeader);
  const namesColumns =
    namesKey || header.fields[0] === opColumn(settings) || namesKnown(header) * 2 > header.fields.length;
  const hasHeader =
    settings.csvHeader ??
    (isDms ? namesColumns : settings.csvColumns === undefined || namesKnown(header) === filledWidth(header.fields));
  if (!hasHeader) return { delimiter, columns: headerless(file, first, request), skipLines: skipped, padded: false };

  if (header.fields.some((name) => name?.includes('\0'))) throw fileError(file, UNKNOWN_FORMAT);
  if (header.problem) throw lineError(file, header.line, header.problem);
  const findInPath = fieldFinder([...partitionBy, ...(settings.pathColumns ?? [])].map((name) => ({ name })));
  const mustFit =
    request.fields.some(({ name }) => !findInPath(name)) &&
    settings.csvHeader === undefined &&
    settings.transform === undefined;
  // Taken for a header, a first row would be lost, and its values would become columns.
  if (mustFit && namesKnown(header) === 0) {
    throw lineError(
      file,
      header.line,
      "the header names none of the table's columns. Set the option csvHeader to false if this is a row, or to true if not.",
    );
  }
  if (header !== first) {
    request.reporter.warn(
      `${file.name}: took line ${header.line} for the header and passed over the lines above it. Set the option csvSkipLines to choose another.`,
    );
  }
  const names = header.fields.slice(0, filledWidth(header.fields));
  const columns = names.map((name, index) => name?.trim() || `_c${index}`);
  checkColumns(file, header.line, isDms && columns[0] === opColumn(settings) ? columns.slice(1) : columns);
  const padded =
    names.length > 1 && !names[0]?.startsWith(' ') && names.slice(1).every((name) => name?.startsWith(' '));
  return { delimiter, columns, skipLines: header.nextLine - 1, padded };
}

/** The first rows that are not blank. */
function headRows({ text, isWhole }: Head, delimiter: string, skipLines: number): HeadRow[] {
  let offset = 0;
  for (let line = 0; line < skipLines && offset < text.length; line++) offset = nextLine(text, offset) ?? text.length;
  const rows: HeadRow[] = [];
  for (let line = skipLines + 1; offset < text.length && rows.length < ROWS_EXAMINED; ) {
    const row = csvRow(text, offset, delimiter, isWhole);
    if (!row) break;
    const following = line + Math.max(1, countLines(text, offset, row.end));
    if (row.problem || filledWidth(row.fields) > 0) rows.push({ ...row, line, nextLine: following });
    [offset, line] = [row.end, following];
  }
  return rows;
}

/** The header is the first row, unless narrower rows that name no column stand above a row of names. */
function headerAmong(rows: readonly HeadRow[], namesKnown: (row: CsvRow) => number): HeadRow | undefined {
  const filled = (row: CsvRow): number => row.fields.filter((field) => !isBlank(field)).length;
  const named = rows.find((row) => namesKnown(row) > 0);
  const candidate = named ?? rows.find((row) => filled(row) > 1);
  if (!candidate) return rows[0];
  const above = rows.slice(0, rows.indexOf(candidate));
  const below = rows.slice(above.length + 1);
  const isPlausible =
    named ||
    (candidate.fields.every((field) => !/^[\d\s.,+-]+$/.test(field ?? '')) &&
      below.length > 0 &&
      below.every((row) => row.fields.length >= filledWidth(candidate.fields)));
  return isPlausible && above.every((row) => filled(row) < filled(candidate)) ? candidate : rows[0];
}

function headerless(file: Pick<SourceFile, 'name'>, first: HeadRow, { fields, settings }: LayoutRequest): string[] {
  const isDms = settings.source === 'dms';
  const own = fields.map(({ name }) => name).filter((name) => !isDms || name !== IS_DELETED);
  const given = [...(settings.csvColumns ?? own)];
  if (given.length === 0) {
    throw fileError(
      file,
      'it has no header that names the key. Name its columns in the option csvColumns or a schema.',
    );
  }
  const op = opColumn(settings);
  const columns = given.filter((name) => !isDms || name !== op);
  checkColumns(file, first.line, columns);
  // DMS puts Op first in change files, and in full-load files only when asked to.
  const isOp = isDms && /^[IUD]$/.test(first.fields[0] ?? '');
  return isOp && (first.fields.length > columns.length || !isFullLoad(file)) ? [op, ...columns] : columns;
}

function checkColumns(file: Pick<SourceFile, 'name'>, line: number, columns: readonly string[]): void {
  if (columns.length > MAX_COLUMNS) throw lineError(file, line, TOO_MANY_COLUMNS);
  const seen = new Map<string, string>();
  for (const name of columns) {
    const other = seen.get(nameKey(name));
    if (other !== undefined) {
      const both = `${JSON.stringify(other)} and ${JSON.stringify(name)}`;
      throw lineError(
        file,
        line,
        `${both} name the same column. Rename one, or set csvHeader to false if this is a row.`,
      );
    }
    seen.set(nameKey(name), name);
  }
}
