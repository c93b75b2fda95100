// What the front end makes of each answer, without a browser or a server.
import assert from 'node:assert/strict';
import {readFileSync} from 'node:fs';
import {test} from 'node:test';

const script = readFileSync(new URL('../../main/resources/static/g2p.js', import.meta.url), 'utf8');
const CHANGE = {
  repo: 'a/b c',
  changeNumber: 12,
  patchsetNumber: 2,
  changeInfo: {updated: '2020-01-01 10:00:00.000000000'},
};
const json = (value) => new Response(`)]}'\n${JSON.stringify(value)}`);

/** Loads the script into a Gerrit whose every request is answered by `reply`, and fetches once. */
async function load(reply, {signedIn = true, change = CHANGE} = {}) {
  const page = {requests: [], timers: [], updates: 0};
  let provider;
  const plugin = {
    checks: () => ({register: (given) => (provider = given), announceUpdate: () => page.updates++}),
    restApi: () => ({
      getLoggedIn: async () => signedIn,
      fetch: async (method, url, body, onError) => {
        page.requests.push([method, url, JSON.stringify(body)]);
        const answer = await reply(method);
        // As Gerrit 3.10 does.
        return answer.ok ? answer : onError(answer);
      },
    }),
  };
  new Function('window', script)({
    Gerrit: {install: (callback) => callback(plugin)},
    setTimeout: (run, delay) => page.timers.push({run, delay}),
    clearTimeout: () => {},
  });
  return Object.assign(page, await provider.fetch(change));
}

const check = (attempt, more) => ({
  name: 'verify.yaml',
  workflow: 'verify.yaml',
  repository: 'github.com/acme/b',
  votes: true,
  attempts: [{number: 1, ...attempt}],
  ...more,
});
const show = (view, how) => load(() => json({checks: [], ...view}), how);
const runOf = async (attempt) => (await show({checks: [check(attempt)]})).runs[0];
const rows = (run) => run.results.map(({category, summary}) => `${category} ${summary}`);
const green = (run) =>
  run.status === 'COMPLETED' && run.results.every(({category}) => category === 'SUCCESS');

test('only a pass is green', async () => {
  assert.deepEqual(rows(await runOf({state: 'passed', seconds: 125})), [
    'SUCCESS Passed after 2 min 5 s',
  ]);
  const others =
    'waiting running manual cancelling failed refused cancelled skipped lost undelivered withdrawn void not_run new constructor';
  for (const state of others.split(' ')) assert.ok(!green(await runOf({state})), state);
});

test('a patch set without checks says why', async () => {
  for (const [view, row] of [
    [
      {waiting: {reason: 'private', text: 'the change is private'}},
      'WARNING The change is private',
    ],
    [{skipped: 'skip_paths matches'}, 'INFO Skipped: skip_paths matches'],
    [{problems: ['No mirror']}, 'WARNING No mirror'],
  ]) {
    assert.deepEqual((await show(view)).runs.map(rows), [[row]]);
  }
  assert.deepEqual((await show({})).runs, []);
});

test('a wait that a check tells is not told twice', async () => {
  const waiting = {reason: 'replication', text: 'Waiting for the mirror'};
  const {runs} = await show({waiting, checks: [check({state: 'waiting', waiting})]});
  assert.deepEqual(runs.map(rows), [['INFO Waiting for the mirror']]);
});

test('waits and a missing vote are told under the commit message, as text', async () => {
  const waiting = {reason: 'retrying', text: '> *a*\n[b](c)'};
  const view = {waiting, no_vote: 'none voted', checks: [check({state: 'waiting', waiting})]};
  assert.equal((await show(view)).summaryMessage, '\\*a\\* \\[b\\]\\(c\\)\nNo vote\\: none voted');
});

test('a failure links its step first, and only to the web', async () => {
  const steps = [{name: 'Build', url: 'https://ci.example/step'}];
  const run = await runOf({
    state: 'failed',
    url: 'javascript:alert(1)',
    failed_jobs: [{name: 'linux', url: 'https://ci.example/job', steps}],
  });
  assert.deepEqual(rows(run), ['ERROR Job linux failed at Build']);
  assert.deepEqual(
    run.results[0].links.map(({url, primary}) => [url, primary]),
    [
      ['https://ci.example/step', true],
      ['https://ci.example/job', false],
    ],
  );
  assert.equal(run.statusLink, undefined);
});

test('a finding points at its lines, stays text, and does not fail a run that passed', async () => {
  const findings = [{path: 'a.c', line: 3, level: 'error', message: '**x**\r\n[y](z)\u2424# z'}];
  const run = await runOf({state: 'passed', findings});
  const {category, message, codePointers} = run.results[1];
  assert.equal(run.patchset, 2);
  assert.equal(category, 'WARNING');
  assert.equal(message, '    [y](z)\n    # z');
  assert.deepEqual(codePointers, [
    {path: 'a.c', range: {start_line: 3, start_character: 0, end_line: 3, end_character: 0}},
  ]);
  assert.equal((await runOf({state: 'failed', findings})).results[1].category, 'ERROR');
});

test('times are dates, or left out', async () => {
  const run = await runOf({state: 'running', started: '2026-01-02T03:04:05Z', queued: 'soon'});
  assert.deepEqual(
    [run.startedTimestamp, run.scheduledTimestamp],
    [new Date(1767323045000), undefined],
  );
});

test('checks of one name are told apart by their repositories', async () => {
  const {runs} = await show({
    checks: [check({state: 'passed'}), check({state: 'failed'}, {repository: 'gitlab.com/b'})],
  });
  assert.deepEqual(
    runs.map((run) => run.checkName),
    ['verify.yaml (github.com/acme/b)', 'verify.yaml (gitlab.com/b)'],
  );
});

const FAILED = {checks: [check({state: 'failed'}, {can_rerun: true})]};

test('buttons act on the patch set shown, give the answer, and refresh the tab', async () => {
  const page = await load((method) =>
    json(method === 'GET' ? FAILED : {accepted: false, message: 'No.'}),
  );
  assert.deepEqual(await page.actions[0].callback(12, 9), {message: 'No.'});
  await page.runs[0].actions[0].callback(12, 9);
  const url = '/changes/a%2Fb%20c~12/revisions/2/g2p~rerun';
  assert.deepEqual(page.requests.slice(1), [
    ['POST', url, '{}'],
    ['POST', url, '{"workflow":"verify.yaml","repository":"github.com/acme/b"}'],
  ]);
  assert.equal(page.updates, 2);
});

test('a check can be run again only once it has ended', async () => {
  const buttons = async (state, can_cancel) => {
    const {runs} = await show({checks: [check({state}, {can_rerun: true, can_cancel})]});
    return runs[0].actions.map(({name}) => name);
  };
  assert.deepEqual(await buttons('waiting', false), []);
  assert.deepEqual(await buttons('running', true), ['Cancel']);
  assert.deepEqual(await buttons('passed', false), ['Run']);
});

test('a slow button answers before Gerrit stops listening', async () => {
  const page = await load((method) => (method === 'GET' ? json(FAILED) : new Promise(() => {})));
  const answer = page.actions[0].callback();
  page.timers.find(({delay}) => delay < 5000).run();
  assert.match((await answer).message, /not answered yet/);
});

test('buttons are off until the viewer signs in', async () => {
  const page = await show(FAILED, {signedIn: false});
  assert.deepEqual(
    [...page.actions, ...page.runs[0].actions].map(({disabled}) => disabled),
    [true, true],
  );
});

test('the tab polls quickly only while something is about to change', async () => {
  const fresh = {...CHANGE, changeInfo: {updated: new Date().toISOString().replace('T', ' ')}};
  assert.equal((await show(FAILED)).timers.length, 0);
  assert.equal((await show({waiting: {reason: 'private', text: 'Private'}})).timers.length, 0);
  assert.equal((await show({checks: [check({state: 'running'})]})).timers.length, 1);
  assert.equal((await show({}, {change: fresh})).timers.length, 1);
});

test('trouble is shown in words and tried again', async () => {
  const headers = {'Content-Type': 'text/plain; charset=UTF-8'};
  for (const [reply, message] of [
    [() => new Response('g2p failed.\n', {status: 409, headers}), 'g2p failed.'],
    [() => new Response('<html>', {status: 502}), 'Gerrit answered with status 502.'],
    [() => Promise.reject(new TypeError()), 'Gerrit could not be reached.'],
  ]) {
    const page = await load(reply);
    assert.deepEqual(
      [page.responseCode, page.errorMessage, page.timers.length],
      ['ERROR', message, 1],
    );
  }
});
