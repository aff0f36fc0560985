import { parseDuration } from '../../src/kernel/time.js';
import { getOwn } from '../../src/kernel/values.js';
import type { Timeline } from '../../src/operations/audit/timeline.js';
import type { Fields } from '../../src/pipeline/lookup/sampling.js';
import { Choice } from '../components/layout.js';
import { Empty, Loaded, Problem } from '../components/states.js';
import { time } from '../format.js';
import { api, useRemote } from '../remote.js';
import { entityHref, type Params, paramOf, update } from '../route.js';
import { type Entry, entriesOf } from './entries.js';
import { Explanation } from './explanation.js';
import { FeaturePlot } from './feature-plot.js';
import type { PageProps } from './page.js';

const SPANS = ['1h', '6h', '1d', '7d', '30d', '90d', '365d'];

function KeyForm({ entries, entry, params }: { entries: readonly Entry[]; entry: Entry; params: Params }) {
  const columns = [...entry.keys, ...entry.request.filter(({ name }) => !entry.keys.some((key) => key.name === name))];
  const submit = (event: Event) => {
    event.preventDefault();
    const typed = new FormData(event.currentTarget as HTMLFormElement);
    update(Object.fromEntries([...typed].map(([name, text]) => [name, String(text) || undefined])));
  };
  return (
    <form class="lookup" onSubmit={submit}>
      <label>
        Features
        <select
          value={entry.name}
          onChange={({ currentTarget }) => update({ set: currentTarget.value, at: undefined, feature: undefined })}
        >
          {entries.map(({ name }) => (
            <option key={name}>{name}</option>
          ))}
        </select>
      </label>
      {columns.map(({ name, type }, index) => (
        <label key={`${name} ${params[paramOf(name)]}`}>
          {name}
          <input
            name={paramOf(name)}
            defaultValue={params[paramOf(name)] ?? ''}
            placeholder={index < entry.keys.length ? type : `${type}, optional`}
            required={index < entry.keys.length}
            autocomplete="off"
            spellcheck={false}
          />
        </label>
      ))}
      {columns.length > 0 && (
        <button type="submit" class="primary">
          Look up
        </button>
      )}
    </form>
  );
}

function Invitation({ entry }: { entry: Entry }) {
  const recent = useRemote<{ keys: Fields[] }>(api('recent', { set: entry.name })).data?.keys ?? [];
  const linkTo = (keys: Fields) => entityHref(entry.name, keys);
  return (
    <div class="card">
      <Empty title="Type a key">
        You will see its live values, how each has moved, and the records behind any moment.
        {recent.length > 0 && (
          <p class="recent">
            Looked up lately:
            {recent.map((keys) => (
              <a key={linkTo(keys)} class="button" href={linkTo(keys)}>
                {Object.values(keys).join(', ')}
              </a>
            ))}
          </p>
        )}
      </Empty>
    </div>
  );
}

function Values({ entry, params, store }: { entry: Entry } & Pick<PageProps, 'params' | 'store'>) {
  const typed = [...entry.keys, ...entry.request].map(({ name }) => [name, params[paramOf(name)]]);
  const asked = { set: entry.name, row: JSON.stringify(Object.fromEntries(typed)) };
  const span = SPANS.find((each) => each === params.span) ?? '1d';
  const live = useRemote<{ at: string; rows: Fields[] }>(api('live', asked), 1000);
  const query = { ...asked, span: String(parseDuration(span)) };
  const timeline = useRemote<Timeline>(api('timeline', query), store.isDeployed ? undefined : 20_000);
  const at = /^\d{1,14}$/.test(params.at ?? '') ? Number(params.at) : undefined;
  const plots = ({ times, features }: Timeline) => (
    <div class="plots">
      {entry.features.map((feature) => (
        <FeaturePlot
          key={feature.name}
          feature={feature}
          live={live.data && getOwn(live.data.rows[0]!, feature.name)}
          times={times}
          values={features.find(({ name }) => name === feature.name)?.values ?? []}
          mark={at}
          isChosen={at !== undefined && feature.name === params.feature}
          onPick={(picked) => update({ at: String(picked), feature: feature.name }, true)}
        />
      ))}
    </div>
  );
  return (
    <div class={at === undefined ? 'entity' : 'entity explaining'}>
      <div class="stack">
        <div class="toolbar">
          <span class={`store ${live.error ? 'bad' : 'good'}`}>{live.data && `Live at ${time(live.data.at)} UTC`}</span>
          <span class="soft hint">Click a moment to explain it.</span>
          <Choice label="Span" options={SPANS} chosen={span} onChoose={(each) => update({ span: each }, true)} />
        </div>
        {live.error !== timeline.error && <Problem message={live.error} />}
        <Loaded remote={timeline}>{plots}</Loaded>
      </div>
      {at !== undefined && <Explanation asked={asked} at={at} feature={params.feature} />}
    </div>
  );
}

export function EntityPage({ catalog, params, store }: PageProps) {
  const entries = entriesOf(catalog).filter(({ kind }) => kind !== 'source');
  const entry = entries.find(({ name }) => name === params.set) ?? entries[0];
  if (!entry) return <Empty title="There is nothing to look up yet">Add a view or a table to the feature file.</Empty>;
  const hasKeys = entry.keys.every(({ name }) => params[paramOf(name)] !== undefined);
  return (
    <div class="stack">
      <header class="heading">
        <h1>{(hasKeys && entry.keys.map(({ name }) => params[paramOf(name)]).join(', ')) || 'Entity'}</h1>
        <KeyForm entries={entries} entry={entry} params={params} />
      </header>
      {hasKeys ? <Values entry={entry} params={params} store={store} /> : <Invitation entry={entry} />}
    </div>
  );
}
