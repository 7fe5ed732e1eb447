// Usage: node preview/draw.mjs DASHBOARD.json OUT.png PROMETHEUS_URL MINUTES [VARIABLE=VALUE]...
//
// Draws a preview of a dashboard's last minutes. Needs `npm run install-preview`, and chromium.
// With to=UNIX_TIME, the minutes end then and not now.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { chromium } from "playwright-core";

const [dashboardPath, picturePath, prometheus, minutes, ...assignments] = process.argv.slice(2);
const { panels } = JSON.parse(fs.readFileSync(dashboardPath, "utf8"));
const given = Object.fromEntries(assignments.map((assignment) => assignment.split("=")));
const to = Number(given.to ?? Math.floor(Date.now() / 1000));
const from = to - minutes * 60;
const step = Math.ceil((to - from) / 400);
const variables = {
  job: ".+",
  instance: ".+",
  __range: `${minutes}m`,
  __interval: `${step}s`,
  __rate_interval: "1m",
  ...given,
};

async function ask({ expr, instant }) {
  const query = expr.replace(/\$(\w+)/g, (_, name) => variables[name]);
  const search = new URLSearchParams(instant ? { query, time: to } : { query, start: from, end: to, step });
  const answer = await (await fetch(`${prometheus}/api/v1/query${instant ? "" : "_range"}?${search}`)).json();
  if (answer.error) throw new Error(`${query}: ${answer.error}`);
  return answer.data.result;
}

const results = await Promise.all(panels.map(({ targets = [] }) => Promise.all(targets.map(ask))));
const { outputFiles: [script, style] } = await build({
  entryPoints: [fileURLToPath(new URL("panels.jsx", import.meta.url))],
  bundle: true,
  write: false,
  outdir: "unused",
  jsx: "automatic",
  loader: { ".ttf": "empty", ".woff": "empty", ".woff2": "dataurl" },
  define: { global: "window", "process.env.NODE_ENV": '"production"' },
  banner: { js: "var process = { env: {} };" },
});

const rows = Math.max(...panels.map(({ gridPos }) => gridPos.y + gridPos.h));
const browser = await chromium.launch({ executablePath: execFileSync("which", ["chromium"]).toString().trim() });
const page = await browser.newPage({ viewport: { width: 1280, height: rows * 38 + 8 }, locale: "en-US" });
page.on("pageerror", console.error);
// Grafana's components need an origin, for local storage. No request leaves the browser.
await page.route("**", (route) => route.fulfill({ contentType: "text/html", body: "<!doctype html><main>" }));
await page.goto(prometheus);
await page.addScriptTag({ content: script.text });
await page.addStyleTag({ content: style.text });
await page.evaluate((input) => window.draw(input), { panels, results, from, to, step });
await page.waitForTimeout(2000);
await page.screenshot({ path: picturePath });
await browser.close();
