// Shows the view g2p~checks in Gerrit's Checks tab. The types are in src/main/types/g2p.ts.
window.Gerrit.install((plugin) => {
  'use strict';

  const IDLE_POLL_SECONDS = 60;
  const BUSY_POLL_MS = 5000;
  const RETRY_MS = 15000;
  // After an upload or a comment, g2p may not have heard of it yet.
  const FRESH_MS = 30000;
  // Gerrit drops a button's answer after five seconds.
  const ANSWER_MS = 4500;
  const SUMMARY_LENGTH = 80;

  /**
   * Gerrit paints a completed run green unless it has a result, so every state has a category.
   * @type {Map<string, [Tab.Status, Tab.Category, string]>}
   */
  const STATES = new Map([
    ['waiting', ['SCHEDULED', 'INFO', 'Waiting']],
    ['manual', ['SCHEDULED', 'WARNING', 'Waiting for someone to start or approve it']],
    ['running', ['RUNNING', 'INFO', 'Running']],
    ['cancelling', ['RUNNING', 'INFO', 'Being cancelled']],
    ['passed', ['COMPLETED', 'SUCCESS', 'Passed']],
    ['failed', ['COMPLETED', 'ERROR', 'Failed']],
    ['refused', ['COMPLETED', 'ERROR', 'Could not start']],
    ['undelivered', ['COMPLETED', 'ERROR', 'Never started']],
    ['lost', ['COMPLETED', 'ERROR', 'Lost']],
    ['cancelled', ['COMPLETED', 'WARNING', 'Cancelled']],
    ['withdrawn', ['COMPLETED', 'WARNING', 'Withdrawn']],
    ['void', ['COMPLETED', 'WARNING', 'Proves nothing']],
    ['skipped', ['COMPLETED', 'INFO', 'Skipped']],
    ['not_run', ['COMPLETED', 'INFO', 'Not run']],
  ]);
  /** Waits that last until a person acts. */
  const NEEDS_SOMEONE = ['private', 'work_in_progress', 'trust', 'site'];

  /** @param {string} text */
  function linesOf(text) {
    // Gerrit's Markdown parser also ends a line at U+2424.
    return text.trim().split(/\r\n|[\n\r\u2028\u2029\u2424]/);
  }

  /** @param {string[]} lines Markdown that shows these as they are: an indented code block. */
  function codeBlock(lines) {
    // Gerrit does not wrap code.
    const wrapped = lines.flatMap((line) => line.match(/.{1,100}(?: |$)|.{100}/gu) ?? ['']);
    return wrapped.map((line) => `    ${line}`).join('\n');
  }

  /** @param {string} text Markdown that shows this as it is, as one line of prose. */
  function prose(text) {
    // Gerrit itself escapes the characters of HTML, except for a `>` that begins a line.
    const line = linesOf(text)
      .join(' ')
      .replace(/^[>\s]+/, '');
    return line.replace(/[!#(-/:@[-`{-~]/g, '\\$&');
  }

  /** @param {string} text A result's summary, and as its message what the summary cannot hold. */
  function words(text) {
    const lines = linesOf(text);
    const more = lines[0].length > SUMMARY_LENGTH ? lines : lines.slice(1);
    return {summary: lines[0], message: more.length > 0 ? codeBlock(more) : undefined};
  }

  /** @param {string | undefined} url */
  function webAddress(url) {
    return url && /^https?:\/\/\S+$/.test(url) ? url : undefined;
  }

  /**
   * @param {string | undefined} address
   * @param {string} tooltip
   * @returns {Tab.Link[]}
   */
  function link(address, tooltip) {
    const url = webAddress(address);
    return url ? [{url, tooltip, primary: false, icon: 'external'}] : [];
  }

  /** @param {Tab.Link[]} links The first is shown in the row, the others once it is opened. */
  function firstIsPrimary(links) {
    return links.map((each, index) => ({...each, primary: index === 0}));
  }

  /** @param {string | undefined} time */
  function date(time) {
    return time && !Number.isNaN(Date.parse(time)) ? new Date(time) : undefined;
  }

  /** @param {number} seconds */
  function duration(seconds) {
    const whole = Math.round(seconds);
    const minutes = Math.floor(whole / 60);
    if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
    return minutes > 0 ? `${minutes} min ${whole % 60} s` : `${whole} s`;
  }

  /** @param {G2p.Wait} wait */
  function waitResult(wait) {
    /** @type {Tab.Category} */
    const category = NEEDS_SOMEONE.includes(wait.reason) ? 'WARNING' : 'INFO';
    return {category, ...words(sentence(wait.text))};
  }

  /** @param {string} text */
  function sentence(text) {
    // Only a plain word gets a capital: the text may begin with a file or a host.
    return text.replace(/^[a-z](?=[a-z]*( |$))/, (letter) => letter.toUpperCase());
  }

  /**
   * @param {G2p.Job} job
   * @param {G2p.Attempt} attempt
   * @returns {Tab.Result}
   */
  function jobResult(job, attempt) {
    const steps = job.steps ?? [];
    const where = steps.length > 0 ? ` at ${steps.map((step) => step.name).join(', ')}` : '';
    return {
      category: attempt.state === 'passed' ? 'WARNING' : 'ERROR',
      ...words(`Job ${job.name} failed${where}`),
      links: firstIsPrimary([
        ...steps.flatMap((step) => link(step.url, `Step ${step.name}`)),
        ...link(job.url, `Job ${job.name}`),
        ...link(attempt.url, 'The whole run'),
      ]),
    };
  }

  /**
   * @param {G2p.Finding} finding
   * @param {G2p.Attempt} attempt
   * @returns {Tab.Result}
   */
  function findingResult(finding, attempt) {
    /** @type {Tab.Category} */
    let category = finding.level === 'notice' ? 'INFO' : 'WARNING';
    // To Gerrit an error means "do not submit", which a run that passed did not say.
    if (finding.level === 'error' && attempt.state !== 'passed') category = 'ERROR';
    // Line 0 is the file as a whole.
    const line = finding.line ?? 0;
    const end = Math.max(line, finding.end_line ?? 0);
    const range = {start_line: line, start_character: 0, end_line: end, end_character: 0};
    return {
      category,
      ...words(finding.title ? `${finding.title}: ${finding.message}` : finding.message),
      tags: [
        {name: finding.path.replace(/.*\//, '') + (line ? `:${line}` : ''), tooltip: finding.path},
      ],
      codePointers: [{path: finding.path, range}],
      links: firstIsPrimary(link(attempt.url, 'The whole run')),
    };
  }

  /**
   * @param {G2p.Attempt} attempt
   * @returns {[Tab.Status, Tab.Category, string]}
   */
  function stateOf(attempt) {
    return STATES.get(attempt.state) ?? ['COMPLETED', 'WARNING', `In state ${attempt.state}`];
  }

  /** @param {G2p.Attempt} attempt */
  function outcome(attempt) {
    const [status, , name] = stateOf(attempt);
    const took =
      status === 'COMPLETED' && attempt.seconds ? ` after ${duration(attempt.seconds)}` : '';
    const why = attempt.waiting?.text ?? attempt.detail;
    return name + took + (why ? `: ${why}` : '');
  }

  /**
   * @param {G2p.Attempt} attempt
   * @returns {Tab.Result[]}
   */
  function resultsOf(attempt) {
    const jobs = (attempt.failed_jobs ?? []).map((job) => jobResult(job, attempt));
    const findings = (attempt.findings ?? []).map((finding) => findingResult(finding, attempt));
    const links = firstIsPrimary(link(attempt.url, 'The whole run'));
    const saidAlready =
      attempt.state === 'running' || (attempt.state === 'failed' && jobs.length > 0);
    if (attempt.waiting) return [{...waitResult(attempt.waiting), links}, ...jobs, ...findings];
    if (saidAlready && !attempt.detail) return [...jobs, ...findings];
    const [, category] = stateOf(attempt);
    return [{category, ...words(outcome(attempt)), links}, ...jobs, ...findings];
  }

  /**
   * @param {G2p.Check} check
   * @param {G2p.View} view
   * @param {G2p.Button} button
   * @returns {Tab.Run[]}
   */
  function runsOf(check, view, button) {
    const ambiguous = view.checks.some((other) => other !== check && other.name === check.name);
    // Gerrit knows these two names. A row has room for one button, and Run would take it.
    const hasEnded = stateOf(latest(check))[0] === 'COMPLETED';
    const actions = [
      ...(check.can_rerun && hasEnded ? [button('Run', 'rerun', check)] : []),
      ...(check.can_cancel ? [button('Cancel', 'cancel', check)] : []),
    ];
    return check.attempts.map((attempt, index) => ({
      checkName: ambiguous ? `${check.name} (${check.repository})` : check.name,
      checkDescription: prose(check.repository),
      labelName: check.votes ? view.label : undefined,
      attempt: attempt.number,
      status: stateOf(attempt)[0],
      statusDescription: attempt.waiting?.text ?? outcome(attempt),
      statusLink: webAddress(attempt.url),
      scheduledTimestamp: date(attempt.queued),
      startedTimestamp: date(attempt.started),
      finishedTimestamp: date(attempt.finished),
      actions: index === check.attempts.length - 1 ? actions : [],
      results: resultsOf(attempt),
    }));
  }

  /** @param {G2p.Check} check */
  function latest(check) {
    return check.attempts[check.attempts.length - 1];
  }

  /**
   * One more run, for what concerns the patch set as a whole.
   * @param {G2p.View} view
   * @returns {Tab.Run[]}
   */
  function overall(view) {
    const told = view.checks.some((check) => latest(check).waiting?.text === view.waiting?.text);
    const waiting = told ? undefined : view.waiting;
    /** @type {Tab.Result[]} */
    const results = waiting ? [waitResult(waiting)] : [];
    for (const problem of view.problems ?? [])
      results.push({category: 'WARNING', ...words(problem)});
    if (view.skipped) results.push({category: 'INFO', ...words(`Skipped: ${view.skipped}`)});
    if (results.length === 0) return [];
    const status = waiting ? 'SCHEDULED' : 'COMPLETED';
    return [{checkName: 'CI', attempt: 1, status, statusDescription: results[0].summary, results}];
  }

  /** @param {G2p.View} view */
  function waitsOf(view) {
    const waits = [view.waiting, ...view.checks.map((check) => latest(check).waiting)];
    return waits.filter((wait) => wait !== undefined);
  }

  /** @param {G2p.View} view Whether it will change without anyone's help. */
  function isMoving(view) {
    const runs = view.checks.some((check) => stateOf(latest(check))[0] === 'RUNNING');
    return runs || waitsOf(view).some((wait) => !NEEDS_SOMEONE.includes(wait.reason));
  }

  /** @param {G2p.View} view Under the commit message, since the tab folds these results away. */
  function summaryOf(view) {
    const texts = new Set(waitsOf(view).map((wait) => sentence(wait.text)));
    if (view.skipped) texts.add(`Skipped: ${view.skipped}`);
    if (view.no_vote) texts.add(`No vote: ${view.no_vote}`);
    return [...texts].map(prose).join('\n') || undefined;
  }

  /**
   * @param {G2p.View} view
   * @param {G2p.Button} button
   */
  function topActions(view, button) {
    const failed = view.checks.some((check) => {
      const [status, category] = stateOf(latest(check));
      return check.can_rerun && status === 'COMPLETED' && ['ERROR', 'WARNING'].includes(category);
    });
    const actions = [];
    if (waitsOf(view).some((wait) => wait.reason === 'trust'))
      actions.push(button('Allow and run', 'rerun'));
    else if (failed) actions.push(button('Rerun failed', 'rerun'));
    if (view.checks.some((check) => check.can_cancel))
      actions.push(button('Cancel runs', 'cancel'));
    return actions;
  }

  const rest = plugin.restApi();
  const tab = plugin.checks();
  /** @type {number | undefined} */
  let timer;

  /**
   * Asks a view of ours. An error's message is fit to be shown.
   * @template T
   * @param {Tab.ChangeData} change
   * @param {string} view
   * @param {object} [body]
   * @returns {Promise<T>}
   */
  async function call(change, view, body) {
    const id = `${encodeURIComponent(change.repo)}~${change.changeNumber}`;
    const url = `/changes/${id}/revisions/${change.patchsetNumber}/g2p~${view}`;
    const method = /** @type {Tab.Method} */ (body ? 'POST' : 'GET');
    // With a callback Gerrit opens no error dialog. Some versions pass a failed reply only to it.
    /** @type {Response | undefined} */
    let failed;
    const keep = (/** @type {Response | null | undefined} */ reply) =>
      void (failed = reply?.clone());
    const answered = await rest.fetch(method, url, body, keep).catch(() => undefined);
    const reply = failed ?? answered;
    if (!reply) throw new Error('Gerrit could not be reached.');
    const text = await reply.text();
    if (reply.ok && text.startsWith(")]}'")) return JSON.parse(text.slice(4));
    const readable =
      reply.status < 500 && reply.headers.get('Content-Type')?.includes('text/plain');
    throw new Error(readable ? text.trim() : `Gerrit answered with status ${reply.status}.`);
  }

  /** @param {unknown} error */
  function messageOf(error) {
    return error instanceof Error ? error.message : String(error);
  }

  /**
   * @param {Tab.ChangeData} change
   * @param {'rerun' | 'cancel'} view
   * @param {G2p.Check} [check]
   */
  async function press(change, view, check) {
    /** @type {Promise<G2p.Answer>} */
    const answer = call(change, view, {workflow: check?.workflow, repository: check?.repository});
    const said = answer.then(({message}) => message, messageOf).finally(() => tab.announceUpdate());
    /** @type {Promise<string>} */
    const late = new Promise((resolve) => {
      window.setTimeout(() => resolve('g2p has not answered yet.'), ANSWER_MS);
    });
    return {message: await Promise.race([said, late])};
  }

  /** @param {number} delay Gerrit's own interval is fixed, so the quicker polls are ours. */
  function pollAfter(delay) {
    window.clearTimeout(timer);
    timer = window.setTimeout(() => tab.announceUpdate(), delay);
  }

  /**
   * @param {Tab.ChangeData} change
   * @returns {Promise<Tab.Response>}
   */
  async function fetchChecks(change) {
    try {
      /** @type {[G2p.View, boolean]} */
      const [view, signedIn] = await Promise.all([call(change, 'checks'), rest.getLoggedIn()]);
      /** @type {G2p.Button} */
      const button = (name, action, check) => ({
        name,
        primary: true,
        summary: !check,
        disabled: !signedIn,
        tooltip: signedIn ? undefined : 'Sign in first',
        // Not the callback's arguments: above the runs they always name the latest patch set.
        callback: () => press(change, action, check),
      });
      const runs = [
        ...overall(view),
        ...view.checks.flatMap((check) => runsOf(check, view, button)),
      ];
      const updated = Date.parse(`${change.changeInfo.updated.replace(' ', 'T').slice(0, 19)}Z`);
      if (isMoving(view) || Math.abs(Date.now() - updated) < FRESH_MS) pollAfter(BUSY_POLL_MS);
      return {
        responseCode: 'OK',
        // Without `patchset`, findings never reach the diff.
        runs: runs.map((run) => ({
          ...run,
          change: change.changeNumber,
          patchset: change.patchsetNumber,
        })),
        actions: topActions(view, button),
        summaryMessage: summaryOf(view),
      };
    } catch (error) {
      pollAfter(RETRY_MS);
      return {responseCode: 'ERROR', errorMessage: messageOf(error)};
    }
  }

  const provider = /** @type {Tab.Provider} */ ({fetch: fetchChecks});
  tab.register(provider, {fetchPollingIntervalSeconds: IDLE_POLL_SECONDS});
});
