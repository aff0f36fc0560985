/** The parts of an .xlsx archive that give its cells their meaning. */
import path from 'node:path';
import { unzipSync } from 'fflate';
import { SaxesParser } from 'saxes';
import { show, suggest } from '../../../kernel/errors.js';
import { invalid } from '../problems.js';

const XML_CHUNK_BYTES = 1 << 18;
/** Excel's own limit. Every cell's format is searched. */
const LONGEST_FORMAT = 255;

type Attributes = Readonly<Record<string, string | undefined>>;

export interface XmlHandlers {
  open?(tag: string, attributes: Attributes): void;
  close?(tag: string, text: string): void;
}

/** Parses a chunk at a time, and pauses after each. Tags lose their namespace prefix. */
export function* parseXml(bytes: Uint8Array, handlers: XmlHandlers): Generator<void> {
  const parser = new SaxesParser();
  const local = (tag: string) => tag.slice(tag.indexOf(':') + 1);
  let text = '';
  // Japanese cells carry their pronunciation beside their text.
  let phonetic = false;
  parser.on('opentag', ({ name, attributes }) => {
    text = '';
    phonetic ||= local(name) === 'rPh';
    handlers.open?.(local(name), attributes as Attributes);
  });
  for (const event of ['text', 'cdata'] as const) {
    parser.on(event, (more) => {
      text += more;
    });
  }
  parser.on('closetag', ({ name }) => {
    if (!phonetic) handlers.close?.(local(name), text);
    phonetic &&= local(name) !== 'rPh';
  });
  const decoder = new TextDecoder();
  for (let at = 0; at < bytes.length; at += XML_CHUNK_BYTES) {
    parser.write(decoder.decode(bytes.subarray(at, at + XML_CHUNK_BYTES), { stream: true }));
    yield;
  }
  parser.close();
}

export const unescapeCell = (text: string): string =>
  text.replace(/_x([0-9A-F]{4})_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));

export interface Workbook {
  readonly sheetName: string;
  readonly otherSheets: readonly string[];
  readonly sheet: Uint8Array;
  readonly strings: readonly string[];
  /** The number format of each cell style. */
  readonly formats: readonly string[];
  readonly countsFrom1904: boolean;
}

function builtInFormat(id: number): string {
  if ((id >= 18 && id <= 21) || (id >= 45 && id <= 47)) return 'h:mm';
  return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? 'yyyy-mm-dd' : '';
}

export function openWorkbook(archive: Uint8Array, name: string, wantedSheet: string | undefined): Workbook {
  const entry = (file: string) => unzipSync(archive, { filter: (each) => each.name === file })[file];
  const read = (file: string, handlers: XmlHandlers) => {
    const bytes = entry(file);
    if (bytes) Array.from(parseXml(bytes, handlers));
  };

  const sheets: Attributes[] = [];
  let countsFrom1904 = false;
  read('xl/workbook.xml', {
    open(tag, attributes) {
      if (tag === 'sheet') sheets.push(attributes);
      if (tag === 'workbookPr') countsFrom1904 ||= ['1', 'true'].includes(attributes.date1904 ?? '');
    },
  });
  if (sheets.length === 0)
    throw invalid(`${name} is a zip archive, but not an .xlsx workbook. Unpack it, or save it as CSV.`);
  const visible = sheets.filter(({ state = 'visible' }) => state === 'visible');
  const chosen = sheets.find((sheet) => sheet.name === wantedSheet) ?? visible[Number(wantedSheet ?? 1) - 1];
  if (!chosen) {
    const names = sheets.map((sheet) => sheet.name ?? '');
    throw invalid(`${name} has no sheet ${show(wantedSheet)}. ${suggest(wantedSheet ?? '', names)}`);
  }

  const id = Object.entries(chosen).find(([key]) => key.endsWith(':id'))?.[1];
  let sheet: Uint8Array | undefined;
  read('xl/_rels/workbook.xml.rels', {
    open(_, { Id, Target }) {
      if (Id === id && Target) sheet ??= entry(path.posix.resolve('/xl', Target).slice(1));
    },
  });
  if (!sheet) throw invalid(`${name} has lost the cells of its sheet ${show(chosen.name)}. Save it again.`);

  const strings: string[] = [];
  read('xl/sharedStrings.xml', {
    open: (tag) => tag === 'si' && strings.push(''),
    close(tag, text) {
      if (tag === 't') strings[strings.length - 1] += unescapeCell(text);
    },
  });

  const custom = new Map<string | undefined, string | undefined>();
  const formats: string[] = [];
  let inCellStyles = false;
  read('xl/styles.xml', {
    open(tag, { numFmtId, formatCode }) {
      if (tag === 'numFmt') custom.set(numFmtId, formatCode?.slice(0, LONGEST_FORMAT));
      inCellStyles ||= tag === 'cellXfs';
      if (tag === 'xf' && inCellStyles) formats.push(custom.get(numFmtId) ?? builtInFormat(Number(numFmtId)));
    },
    close(tag) {
      inCellStyles &&= tag !== 'cellXfs';
    },
  });
  const otherSheets = visible.filter((each) => each !== chosen).map((each) => each.name ?? '');
  return { sheetName: chosen.name ?? '', otherSheets, sheet, strings, formats, countsFrom1904 };
}
