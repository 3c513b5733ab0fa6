// Opens HTML reports in headless Chromium. TXPLORE names the binary; SHOTS, a folder for screenshots.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const folder = mkdtempSync(join(tmpdir(), "txplore-pages-"));
const browser = await chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

function report(name, ...args) {
  const file = join(folder, `${name}.html`);
  const run = spawnSync(process.env.TXPLORE, [...args, "--format", "html"], { cwd: folder, maxBuffer: 1 << 28 });
  assert.ok(run.status === 0 || run.status === 1, String(run.stderr));
  writeFileSync(file, run.stdout);
  return pathToFileURL(file).href;
}

/** Runs `use` on the page, which must log no error and ask for nothing but itself. */
async function visit(url, options, use) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 }, ...options });
  const trouble = [];
  page.on("console", (message) => trouble.push(message.text()));
  page.on("pageerror", (error) => trouble.push(String(error)));
  page.on("request", (request) => request.url().split("#")[0] === url.split("#")[0] || trouble.push(request.url()));
  await page.goto(url);
  await use(page);
  await page.close();
  assert.deepEqual(trouble, []);
}

const shoot = (target, name, options) => process.env.SHOTS && target.screenshot({ path: join(process.env.SHOTS, `${name}.png`), ...options });
const matrix = report("matrix", "matrix", "--bound", "quick");

test("a cell opens its witness, which steps with buttons and keys", () =>
  visit(matrix, {}, async (page) => {
    const engines = await page.locator(".matrix tbody th").allTextContents();
    assert.deepEqual(engines, ["2pl", "mvto", "mv2pl", "ssi", "si", "occ", "none"]);
    await shoot(page, "front", { fullPage: true });
    const cell = page.locator("#si--G2-item");
    assert.equal(await cell.isVisible(), false);
    await page.getByLabel("si, G2-item: allowed", { exact: true }).click();
    assert.equal(await cell.locator("output").textContent(), "Step 1 of 6");
    await cell.getByText("Next").click();
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowLeft");
    assert.equal(await cell.locator("output").textContent(), "Step 4 of 6");
    assert.match(await cell.locator(".state:visible").textContent(), /after step 4.*uncommitted/);
    assert.equal(await cell.locator("svg .cycle").count(), 2);
    assert.match(await cell.locator("pre").textContent(), /^txplore run /);
    await page.evaluate(() => scrollTo(0, 0));
    await shoot(page, "witness", { fullPage: true, clip: { x: 0, y: 0, width: 1200, height: 1180 } });
  }));

test("the link of a cell that is not found shows the bound, and who waits or aborts", () =>
  visit(`${matrix}#2pl--P4`, { colorScheme: "dark" }, async (page) => {
    const text = await page.locator(".cell:visible").innerText();
    assert.match(text, /Every interleaving of [\d,]+ workloads/);
    assert.match(text, /same order, T\d waits for T\d/);
    await shoot(page.locator(".cell:visible"), "not-found-dark");
    await page.getByLabel("ssi, G2-item: not found", { exact: true }).click();
    assert.match(await page.locator(".cell:visible").innerText(), /same order, T\d aborted: dangerous structure/);
  }));

test("a phone needs no sideways scrolling", () =>
  visit(`${matrix}#si--read-only`, { viewport: { width: 390, height: 800 } }, async (page) => {
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
    assert.equal(await page.locator("#matrix").evaluate((box) => box.scrollWidth - box.clientWidth), 0);
    await shoot(page, "phone", { fullPage: true, clip: { x: 0, y: 0, width: 390, height: 2200 } });
  }));

test("a witness can be read without scripts", () =>
  visit(`${matrix}#si--G2`, { javaScriptEnabled: false }, async (page) => {
    assert.equal(await page.locator(".step:visible").count(), 6);
  }));

test("the pages of explore, advise and a campaign show their results", async () => {
  const steps = async (page) => {
    await page.getByText("Next").first().click();
    assert.match(await page.locator("output").first().textContent(), /^Step 2 of/);
  };
  await visit(report("explore", "explore", "doctors"), {}, async (page) => {
    assert.equal(await page.locator("td.alarm", { hasText: "unsafe" }).count(), 2);
    await steps(page);
    await shoot(page, "explore", { fullPage: true });
  });
  await visit(report("advise", "advise", "counter", "--engine", "postgres"), {}, async (page) => {
    assert.ok(await page.locator("ins", { hasText: "for update" }).count());
  });
  const fuzz = "fuzz --engine si --expect serializable --runs 50 --out night".split(" ");
  await visit(report("campaign", ...fuzz), {}, steps);
});
