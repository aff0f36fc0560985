/** Registers history and materialized views in the Glue Data Catalog, for Athena and Spark. */

import { CfnDatabase, CfnTable } from 'aws-cdk-lib/aws-glue';
import { DATE_PARTITION, FEATURE_TIME, materializedPrefix } from '../src/extensions/materialize/keys.js';
import { HeadwaterError, show } from '../src/kernel/errors.js';
import { layoutOf } from '../src/kernel/sources/index.js';
import { typeOf } from '../src/kernel/types/index.js';
import type { Column } from '../src/kernel/values.js';
import { SYSTEM_COLUMNS } from '../src/storage/history/commit-file.js';
import { sourcePrefix } from '../src/storage/history/keys.js';
import type { StoreContext } from './parts.js';

export interface GlueOptions {
  /** The database to make: lower-case letters, digits and underscores. */
  readonly database: string;
}

const PARQUET = 'org.apache.hadoop.hive.ql.io.parquet';

/** Athena works the partitions out from these, so nothing has to register each new day. */
const BY_DAY = {
  partitionKeys: [{ name: DATE_PARTITION, type: 'string' }],
  parameters: {
    'projection.enabled': 'true',
    [`projection.${DATE_PARTITION}.type`]: 'date',
    [`projection.${DATE_PARTITION}.format`]: 'yyyy-MM-dd',
    [`projection.${DATE_PARTITION}.range`]: '2000-01-01,NOW',
  },
};

/** Shards come and go, so their folders are read as one. */
const ALL_FOLDERS = { partitionKeys: [], parameters: { recursiveFileLookup: 'true' } };

function hiveColumn({ name, type }: Column): CfnTable.ColumnProperty {
  return { name: name.toLowerCase(), type: typeOf(type).external.hive };
}

export function addGlue({ stack, catalog, storage }: StoreContext, { database: databaseName }: GlueOptions): void {
  if (!/^[a-z0-9_]{1,255}$/.test(databaseName)) {
    throw new HeadwaterError(
      'invalid_definition',
      `glue.database ${show(databaseName)} must be lower-case letters, digits and underscores.`,
    );
  }
  const catalogId = stack.account;
  const database = new CfnDatabase(stack, 'GlueDatabase', { catalogId, databaseInput: { name: databaseName } });

  function addTable(
    wanted: string,
    prefix: string,
    columns: readonly Column[],
    folders: typeof BY_DAY | typeof ALL_FOLDERS,
  ): void {
    const name = wanted.toLowerCase().replace(/\W/g, '_');
    if (stack.node.tryFindChild(`GlueTable-${name}`)) {
      throw new HeadwaterError(
        'invalid_definition',
        `Two definitions would both be the Glue table ${show(name)}. Rename one.`,
      );
    }
    new CfnTable(stack, `GlueTable-${name}`, {
      catalogId,
      databaseName: database.ref,
      tableInput: {
        name,
        tableType: 'EXTERNAL_TABLE',
        partitionKeys: folders.partitionKeys,
        parameters: { classification: 'parquet', ...folders.parameters },
        storageDescriptor: {
          location: `s3://${storage.bucket.bucketName}/${prefix}`,
          columns: columns.map(hiveColumn),
          inputFormat: `${PARQUET}.MapredParquetInputFormat`,
          outputFormat: `${PARQUET}.MapredParquetOutputFormat`,
          serdeInfo: { serializationLibrary: `${PARQUET}.serde.ParquetHiveSerDe` },
        },
      },
    });
  }

  for (const [name, source] of catalog.sources) {
    addTable(`history_${name}`, sourcePrefix(name), [...SYSTEM_COLUMNS, ...layoutOf(source, {})], ALL_FOLDERS);
  }
  for (const [name, { keys, features, derived }] of catalog.views) {
    const columns = [...keys, { name: FEATURE_TIME, type: 'timestamp' as const }, ...features, ...derived];
    addTable(`features_${name}`, materializedPrefix(name), columns, BY_DAY);
  }
}
