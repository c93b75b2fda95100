// Uses the tab in headless Chromium, against a real Gerrit. tests/real_gerrit/plugin/browser.rs
// prepares the change, runs this, and checks what reached the platform.
// Usage: node browser.mjs SCENE GERRIT-URL PROJECT NUMBER
import assert from 'node:assert/strict';
import {execFileSync} from 'node:child_process';
import {readFileSync} from 'node:fs';
import {chromium} from 'playwright-core';

const [scene, gerrit, project, number] = process.argv.slice(2);
const host = readFileSync(new URL('host.js', import.meta.url), 'utf8');
const browser = await chromium.launch({
  executablePath: execFileSync('sh', ['-c', 'command -v chromium'], {encoding: 'utf8'}).trim(),
  args: [
    '--disable-gpu',
    '--disable-quic',
    '--no-proxy-server',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ],
});
const errors = [];

/** The change's page, as this user or as nobody. */
async function open(user) {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  page.on('pageerror', (error) => errors.push(error.message));
  if (user) await page.request.get(`${gerrit}/login/?user_name=${user}`);
  const address = `${gerrit}/c/${encodeURI(project)}/+/${number}`;
  const body = `<!doctype html><script type="module">${host}</script>`;
  await page.route(address, (route) => route.fulfill({contentType: 'text/html', body}));
  await page.goto(address);
  return page;
}

const run = (page, name) => page.getByRole('region', {name, exact: true});
const button = (parent, name) => parent.getByRole('button', {name, exact: true});

const SCENES = {
  async read() {
    const page = await open();
    const failed = run(page, 'gerrit-verify.yaml #1');
    const job = failed.getByText('ERROR Job build failed at Run make test');
    assert.match(
      await job.getByRole('link').first().getAttribute('href'),
      /\/actions\/runs\/\d+\/job\/\d+/,
    );
    const finding = failed.getByText('<b>unused</b> variable');
    assert.equal(await finding.getByRole('code').textContent(), 'src/main.c:2');
    await run(page, 'gerrit-docs-verify.yaml #1').getByText('SUCCESS Passed').waitFor();
    assert.ok(await button(page, 'Rerun failed').isDisabled());
  },

  async refused() {
    const page = await open('dev');
    await button(page, 'Rerun failed').click();
    await page.getByRole('status').getByText('allow').waitFor();
  },

  async rerunAndCancel() {
    const page = await open('rev');
    await button(run(page, 'gerrit-verify.yaml #1'), 'Run').click();
    const second = run(page, 'gerrit-verify.yaml #2');
    await second.getByText('RUNNING').waitFor();
    await button(page, 'Cancel runs').click();
    await second.getByText('WARNING Cancelled').waitFor();
  },

  async broken() {
    const page = await open();
    await page.getByRole('alert').getByText('g2p is not set up on this server.').waitFor();
  },
};

try {
  await SCENES[scene]();
} catch (error) {
  for (const page of browser.contexts().flatMap((context) => context.pages())) {
    console.error(await page.locator('body').innerText(), errors);
  }
  throw error;
} finally {
  await browser.close();
}
assert.deepEqual(errors, []);
