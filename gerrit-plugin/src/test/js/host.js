// Stands in for Gerrit's web UI, which no registry has: the part of the plugin API that g2p.js
// uses, and a bare Checks tab. It throws where the real tab would silently show the wrong thing.
// The page's address is BASE/c/PROJECT/+/NUMBER.
const [, base, project, number] = location.pathname.match(/^(.*)\/c\/(.+)\/\+\/(\d+)$/);
const token = document.cookie.match(/XSRF_TOKEN=([^;]+)/)?.[1];
let provider;

async function send(method, url, body, onError) {
  const headers = {
    ...(token && {'X-Gerrit-Auth': token}),
    ...(body && {'Content-Type': 'application/json'}),
  };
  const reply = await fetch(base + url, {method, headers, body: JSON.stringify(body)});
  if (!reply.ok) await onError?.(reply);
  return reply;
}

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addButtons(parent, actions) {
  for (const {name, disabled, callback} of actions ?? []) {
    const onclick = async () => {
      document.querySelector('output').textContent = (await callback()).message;
    };
    add(parent, 'button', {textContent: name, disabled, onclick});
  }
}

function addRun(parent, run) {
  const times = [run.scheduledTimestamp, run.startedTimestamp, run.finishedTimestamp];
  if (
    !run.patchset ||
    !(run.attempt >= 1) ||
    times.some((time) => time && !(time instanceof Date))
  ) {
    throw new Error(`Gerrit cannot show ${JSON.stringify(run)}`);
  }
  const section = add(parent, 'section', {ariaLabel: `${run.checkName} #${run.attempt}`});
  add(section, 'h2', {textContent: run.status});
  addButtons(section, run.actions);
  for (const {category, summary, links, codePointers} of run.results) {
    const row = add(section, 'p', {textContent: `${category} ${summary} `});
    for (const {url, tooltip} of links ?? []) add(row, 'a', {href: url, textContent: tooltip});
    for (const {path, range} of codePointers ?? [])
      add(row, 'code', {textContent: `${path}:${range.start_line}`});
  }
}

async function refresh() {
  const repo = decodeURIComponent(project);
  const change = await send('GET', `/changes/${encodeURIComponent(repo)}~${number}`);
  const changeInfo = JSON.parse((await change.text()).slice(4));
  const answer = await provider.fetch({
    repo,
    changeNumber: Number(number),
    patchsetNumber: 1,
    changeInfo,
  });
  const tab = document.querySelector('main');
  tab.replaceChildren();
  if (answer.responseCode !== 'OK')
    add(tab, 'p', {role: 'alert', textContent: answer.errorMessage});
  addButtons(tab, answer.actions);
  for (const run of answer.runs ?? []) addRun(tab, run);
}

function register(given) {
  provider = given;
  // Gerrit's slow polling is left out: whatever changes later, the plugin itself has asked for.
  refresh();
}

window.Gerrit = {
  install: (callback) =>
    callback({
      checks: () => ({register, announceUpdate: refresh}),
      restApi: () => ({
        fetch: send,
        getLoggedIn: async () => (await send('GET', '/accounts/self')).ok,
      }),
    }),
};
add(document.body, 'main');
add(document.body, 'output');
add(document.body, 'script', {src: `${base}/plugins/g2p/static/g2p.js`});
