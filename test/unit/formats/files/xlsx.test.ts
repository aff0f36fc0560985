import { strToU8, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const inline = (ref, text) => `<c r="${ref}" t="inlineStr"><is><t>${text}</t></is></c>`;

function workbook(rows, properties = '') {
  const sheet = (body) => `<worksheet><sheetData>${body}</sheetData></worksheet>`;
  const header = ['Zip', 'At', 'Amount', 'Paid'].map((name, index) => inline(`${'ABCD'[index]}3`, name)).join('');
  const parts = {
    'xl/workbook.xml': `<workbook xmlns:r="r"><workbookPr ${properties}/><sheets>
      <sheet name="Old" state="hidden" r:id="b"/><sheet name="Labels" r:id="a"/><sheet name="Notes" r:id="b"/>
      </sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>
      <Relationship Id="a" Target="worksheets/sheet2.xml"/><Relationship Id="b" Target="/xl/worksheets/sheet1.xml"/>
      </Relationships>`,
    'xl/sharedStrings.xml': '<sst><si><r><t>A &amp;</t></r><r><t> B</t></r><rPh><t>x</t></rPh></si></sst>',
    'xl/styles.xml': `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/>
      <numFmt numFmtId="165" formatCode="[Red]0.00 &quot;days&quot;"/></numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>
      <cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="164"/><xf numFmtId="165"/></cellXfs></styleSheet>`,
    'xl/worksheets/sheet1.xml': sheet(`<row>${inline('A1', 'note')}</row><row>${inline('A2', 'hello')}</row>`),
    'xl/worksheets/sheet2.xml': sheet(`<row r="1">${inline('A1', 'Report')}</row><row r="3">${header}</row>${rows}`),
  };
  return bench.save(
    'a.xlsx',
    zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)]))),
  );
}

const schema = { zip: 'string', at: 'timestamp', amount: 'float', paid: 'bool' };
const rows = `
  <row r="4"><c r="A4" s="2"><v>501</v></c><c r="B4" s="1"><v>45720.416666666664</v></c>
    <c r="C4" s="3"><f>1/10</f><v>0.10000000000000001</v></c><c r="D4" t="b"><v>1</v></c></row>
  <row r="6"><c r="A6" t="s"><v>0</v></c><c r="C6" t="e"><v>#N/A</v></c></row>`;

test('reads the first visible sheet as it is shown', async () => {
  const result = await bench.read(workbook(rows), schema);
  expect(result.values).toEqual([
    ['00501', '2025-03-04T10:00:00.000Z', 0.1, true],
    ['A & B', null, null, null],
  ]);
  expect(await result.locate([1])).toEqual(['a.xlsx, sheet "Labels", row 6']);
});

test('dates follow the 1904 system and --timezone', async () => {
  const { values } = await bench.read(workbook(rows, 'date1904="1"'), { at: 'timestamp' }, { timezone: 'Asia/Tokyo' });
  expect(values[0]).toEqual(['2029-03-05T01:00:00.000Z']);
});

test('--sheet takes a name or a number', async () => {
  for (const sheet of ['Notes', '2']) {
    expect((await bench.read(workbook(rows), { note: 'string' }, { sheet })).values).toEqual([['hello']]);
  }
  await expect(bench.read(workbook(rows), { note: 'string' })).rejects.toThrow('another sheet ("Notes"), pass --sheet');
  await expect(bench.read(workbook(rows), schema, { sheet: 'Note' })).rejects.toThrow('Did you mean "Notes"?');
});

test('a formula with no result is not taken for an empty cell', async () => {
  const file = workbook(`<row r="4">${inline('A4', 'x')}<c r="C4"><f>1+1</f><v/></c></row>`);
  await expect(bench.read(file, schema)).rejects.toThrow('row 4: a formula has no stored result');
});

test('another zip archive is refused', async () => {
  const file = bench.save('a.zip', zipSync({ 'a.csv': strToU8('zip\n1\n') }));
  await expect(bench.read(file, schema)).rejects.toThrow('not an .xlsx workbook');
});
