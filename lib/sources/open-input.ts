import type { Session } from '../engine/session.js';
import { debeziumRows } from './changes/debezium.js';
import { dmsRows } from './changes/dms.js';
import { dynamoDbRows } from './changes/dynamodb-export.js';
import { arrowFileToParquet } from './formats/arrow.js';
import { avroInput } from './formats/avro.js';
import { csvInput } from './formats/csv.js';
import { csvLayout } from './formats/csv-layout.js';
import { jsonInput, looksLikeJson } from './formats/json.js';
import { parquetInput } from './formats/parquet.js';
import { binaryFormat } from './formats/signatures.js';
import { spooledInput } from './formats/spooled.js';
import { decompress, encodingOf, HEAD_BYTES, readHead, transcode } from './formats/unpack.js';
import type { Input } from './input.js';
import { withPathColumns } from './path-columns.js';
import type { SourceFile, SourceRequest } from './source.js';
import { fileError } from './source-file-error.js';

/** Firehose compresses CloudWatch's records, which are compressed already. */
const MAX_LAYERS = 3;

/** Opens a file as plain rows, whatever its format and whatever wrote it. Undefined if it is empty. */
export async function openInput(
  session: Session,
  file: SourceFile,
  request: SourceRequest,
): Promise<Input | undefined> {
  const input = await openFormat(session, file, request);
  return input && withPathColumns(await plainRows(input, request), request);
}

async function openFormat(session: Session, given: SourceFile, request: SourceRequest): Promise<Input | undefined> {
  const { settings } = request;
  let file = given;
  let head = await readHead(file);
  for (let layers = 1; ; layers++) {
    const format = file.piece ? undefined : binaryFormat(file, head);
    if (format === undefined) break;
    if (format === 'Parquet') return parquetInput(session, file);
    if (format === 'Avro') return avroInput(file);
    if (format === 'Arrow') return parquetInput(session, await arrowFileToParquet(session, file));
    if (format === 'objects') return spooledInput(file);
    if (layers > MAX_LAYERS) throw fileError(file, `it is compressed more than ${MAX_LAYERS} times. Decompress it.`);
    file = await decompress(session, file, format, settings);
    head = await readHead(file);
  }

  const encoding = encodingOf(head, settings);
  if (encoding) {
    file = await transcode(session, file, encoding);
    head = await readHead(file);
  }
  const text = head.toString();
  if (file.piece ? !file.piece.csv : looksLikeJson(text)) return jsonInput(file, text);
  const layout = file.piece?.csv ?? csvLayout(file, { text, isWhole: head.length < HEAD_BYTES }, request);
  return layout && csvInput(file, layout, settings);
}

async function plainRows(input: Input, request: SourceRequest): Promise<Input> {
  switch (request.settings.source) {
    case 'dms':
      return dmsRows(input, request);
    case 'debezium':
      return debeziumRows(input, request);
    case 'dynamodb-export':
      return dynamoDbRows(input, request);
    default:
      return input;
  }
}
