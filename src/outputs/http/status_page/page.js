// Draws the status embedded in the page, then keeps it fresh. Whatever the agent sends reaches the
// document as text, never as markup.
"use strict";

const REFRESH_MS = 1000;
/** The page says that the agent is gone when an answer is this late, but waits longer for it. */
const LATE_MS = 2000;
const TIMEOUT_MS = 10000;
const LOW_PERCENT = 20;
const MIDDLING_PERCENT = 40;
const FULL_LEVEL_WIDTH = 71;
const UNKNOWN = "–";

const STATES = {
  charging: "Charging",
  discharging: "Discharging",
  full: "Full",
  idle: "Idle",
  absent: "No battery",
};

const TONES = { ok: "good", warning: "warn", critical: "bad" };

/** By `ended_by`, which is null while the outage lasts. */
const ENDINGS = {
  mains: ["good", "Mains returned"],
  shutdown: ["warn", "Shut down"],
  power_cut: ["bad", "Host lost power"],
  null: ["warn", "Not over yet"],
};

// Each formatter returns null for an unknown value.

const known = (value) => Number.isFinite(value);
const ifKnown = (format) => (value) => (known(value) ? format(value) : null);

/** Rounds first, so that a tiny negative value does not show as "-0". */
const digits = (value, places) => Number(value.toFixed(places)).toFixed(places).replace("-", "−");
const fixed = (places, unit) => ifKnown((value) => digits(value, places) + unit);
const scaled = (unit) =>
  ifKnown((value) => {
    const size = Math.abs(value);
    if (size >= 0.9995) return `${digits(value, size < 9.995 ? 2 : 1)} ${unit}`;
    return `${digits(value * 1000, size > 0 && size < 0.01 ? 1 : 0)} m${unit}`;
  });
const list = (format) => (values) =>
  values?.some(known) ? values.map((value) => format(value) ?? UNKNOWN).join(" · ") : null;

const percent = fixed(0, "%");
const volts = fixed(2, " V");
const celsius = fixed(1, " °C");

const duration = ifKnown((seconds) => {
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return inTwoUnits(minutes, 60, "h", "min");
  return inTwoUnits(Math.round(minutes / 60), 24, "d", "h");
});

function inTwoUnits(count, perLarge, large, small) {
  const rest = count % perLarge;
  return `${Math.floor(count / perLarge)} ${large}` + (rest ? ` ${rest} ${small}` : "");
}

/** Always shown, so that they are in the same place on every card. */
const FIGURES = [
  ["Voltage", "voltage_v", volts],
  ["Sag", "sag_v", scaled("V")],
  ["Current", "current_a", scaled("A")],
  ["Power", "power_w", scaled("W")],
];

/** Shown where the device has them. */
const DETAILS = [
  ["Cells", "cell_voltages_v", list(fixed(3, " V"))],
  ["Temperature", "temperature_c", celsius],
  ["Thermistors", "thermistors_c", list(celsius)],
  ["Peak sag", "sag_peak_v", scaled("V")],
  ["Remaining", "remaining_mah", fixed(0, " mAh")],
  ["Health", "health_percent", percent],
  ["Cycles", "cycles", fixed(0, "")],
  ["Host power", "host_power_w", scaled("W")],
];

/** The scale moves in whole steps, which keeps noise from looking like a trend. */
const CHARTS = [
  { name: "Charge", field: "soc_percent", column: 1, step: 5, limit: 100, format: percent },
  { name: "Voltage", field: "voltage_v", column: 2, step: 0.05, limit: Infinity, format: volts },
];

const byId = (id) => document.getElementById(id);
const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// Leaving unchanged content alone keeps a selection, and a screen reader's place.

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function setChildren(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

const isFaulty = (device) => !device.up && device.fault !== null;

function levelTone(charge) {
  if (!known(charge)) return "none";
  if (charge < LOW_PERCENT) return "bad";
  return charge < MIDDLING_PERCENT ? "warn" : "good";
}

function stateText(device) {
  if (isFaulty(device)) return "No reading";
  if (!device.up) return "Waiting for a sample";
  return STATES[device.state] ?? "";
}

function timeLeftText(device) {
  if (known(device.time_to_empty_s)) return `${duration(device.time_to_empty_s)} left`;
  if (known(device.time_to_full_s)) return `${duration(device.time_to_full_s)} to full`;
  return device.state === "discharging" ? "Estimating…" : "";
}

/** The lower bound on battery, rounded down, and the runtime on mains. */
function reserveText({ time_to_empty_low_s: low, time_to_empty_s: left, runtime_s: runtime }) {
  if (known(low)) return `at least ${duration(low < 60 ? low : low - (low % 60))}`;
  return known(runtime) && !known(left) ? `would last ${duration(runtime)}` : "";
}

function conditions(device) {
  const outage = device.time_on_battery_s > 0 ? ` for ${duration(device.time_on_battery_s)}` : "";
  const all = [
    [device.shutdown_pending, "bad", "Shutdown pending"],
    [device.external_power === true, "good", "On mains"],
    [device.external_power === false, "warn", `On battery${outage}`],
    [device.host_undervoltage, "bad", "Host under-voltage"],
    [device.charging_inhibited, "none", "Charging paused"],
    ...(device.flags ?? []).map((flag) => [true, "none", flag.replaceAll("_", " ")]),
  ];
  return all
    .filter(([holds]) => holds)
    .map(([, tone, text]) => {
      const item = element("li", text);
      item.dataset.tone = tone;
      return item;
    });
}

function definitions(rows, device, fallback) {
  return rows.flatMap(([name, field, format]) => {
    const text = format(device[field]) ?? fallback;
    return text ? [element("div", element("dt", name), element("dd", text))] : [];
  });
}

/** Splits the history at unknown values: a line must not bridge a time without readings. */
function unbrokenRuns(history, column) {
  const runs = [[]];
  for (const point of history) {
    if (known(point[column])) runs.at(-1).push({ age: point[0], value: point[column] });
    else runs.push([]);
  }
  return runs.filter((run) => run.length > 0);
}

function chart(history, { name, field, column, step, limit, format }) {
  const runs = unbrokenRuns(history, column);
  const values = runs.flat().map((point) => point.value);
  if (values.length === 0) return [];

  const [least, most] = [Math.min(...values), Math.max(...values)];
  const top = Math.min(limit, (Math.floor(most / step) + 1) * step);
  const bottom = Math.min(top - step, Math.floor(least / step) * step);
  const span = Math.max(history[0][0], 1);
  const x = ({ age }) => (100 * (1 - age / span)).toFixed(1);
  const y = ({ value }) => ((100 * (top - value)) / (top - bottom)).toFixed(1);
  const trace = (run) => run.map((point) => `${x(point)},${y(point)}`).join(" ");
  // "h0" makes a lone point show as a dot.
  const line = (run) => `M${trace(run)}h0`;
  const area = (run) => `M${trace(run)}V100H${x(run[0])}z`;

  const figure = fromTemplate("chart");
  const part = (selector) => figure.querySelector(selector);
  figure.className = field;
  part("figcaption").textContent = `${name}, last ${duration(span)}`;
  part("svg").ariaLabel = `${name} from ${format(values[0])} to ${format(values.at(-1))}`;
  part(".line").setAttribute("d", runs.map(line).join(""));
  part(".area").setAttribute("d", runs.map(area).join(""));
  part(".top").textContent = format(top);
  part(".bottom").textContent = format(bottom);
  return [figure];
}

function drawCard(card, device) {
  const part = (selector) => card.querySelector(selector);
  const hardware = [device.board, device.driver].filter(Boolean).join(" · ");
  card.dataset.tone = levelTone(device.soc_percent);
  card.dataset.state = device.state ?? "";
  card.setAttribute("aria-label", device.device);
  part(".emulated").hidden = !device.emulated;
  part(".level").setAttribute("width", (FULL_LEVEL_WIDTH * (device.soc_percent ?? 0)) / 100);
  setText(part("h2"), device.device);
  setText(part(".hardware"), hardware);
  setText(part(".charge"), percent(device.soc_percent) ?? UNKNOWN);
  setText(part(".state"), stateText(device));
  setText(part(".time-left"), timeLeftText(device));
  setText(part(".at-least"), reserveText(device));
  setText(part(".fault"), device.fault ?? "");
  setChildren(part(".conditions"), conditions(device));
  setChildren(part(".figures"), device.up ? definitions(FIGURES, device, UNKNOWN) : []);
  setChildren(part(".history"), CHARTS.flatMap((kind) => chart(device.history, kind)));
  setChildren(part(".details"), definitions(DETAILS, device, null));
}

function outageRow(outage, namesDevice) {
  const row = fromTemplate("outage");
  const part = (selector) => row.querySelector(selector);
  const { start_percent: from, end_percent: to, lowest_voltage_v: lowest } = outage;
  const facts = [
    namesDevice && outage.device,
    outage.emulated && "emulated",
    known(from) && known(to) && `${percent(from)} to ${percent(to)}`,
    known(lowest) && `lowest ${volts(lowest)}`,
  ];
  part("time").dateTime = outage.start;
  part("time").textContent = new Date(outage.start).toLocaleString([], {
    dateStyle: "medium",
    timeStyle: "short",
  });
  part(".length").textContent = duration(outage.duration_s);
  part(".levels").textContent = facts.filter(Boolean).join(" · ");
  [part(".ending").dataset.tone, part(".ending").textContent] = ENDINGS[outage.ended_by];
  return row;
}

function drawSummary(tone, text, details, title) {
  byId("now").dataset.tone = tone;
  // A line breaks between sentences rather than inside one.
  const sentences = text.split(/(?<=\. )/).map((sentence) => element("span", sentence));
  setChildren(byId("summary"), sentences);
  setChildren(byId("summary-details"), details.map((detail) => element("li", detail)));
  document.title = `${title} · ${byId("node").textContent} · gaugewatch`;
}

/** The last summary that the agent sent, and when. */
let lastHeard;

function draw({ node, version, devices, summary, outages }) {
  const cards = byId("devices");
  while (cards.children.length > devices.length) cards.lastElementChild.remove();
  while (cards.children.length < devices.length) cards.append(fromTemplate("card"));
  devices.forEach((device, index) => drawCard(cards.children[index], device));
  setText(byId("node"), node);
  setText(byId("version"), version);
  drawSummary(TONES[summary.severity], summary.text, summary.details, summary.text.split(".")[0]);
  setChildren(byId("outages"), outages.map((outage) => outageRow(outage, devices.length > 1)));
  byId("no-outages").hidden = outages.length > 0;
  setText(byId("silence"), "");
  document.body.classList.remove("stale");
  lastHeard = { time: new Date(), text: summary.text };
}

function drawSilence() {
  const { time, text } = lastHeard;
  drawSummary("bad", "Offline.", [], "Offline");
  setText(byId("silence"), `The agent is not answering. On ${time.toLocaleString()} it said: “${text}”`);
  document.body.classList.add("stale");
}

async function fetchStatus() {
  // Not location.href: fetch refuses an address that holds a user name and password.
  const response = await fetch(location.origin + location.pathname + location.search, {
    headers: { Accept: "application/json" },
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new Error(`HTTP status ${response.status}`);
  return response.json();
}

/** Resolves after the refresh interval, or as soon as a hidden page is shown again. */
function nextTurn() {
  return new Promise((resolve) => {
    document.onvisibilitychange = resolve;
    setTimeout(resolve, REFRESH_MS);
  });
}

async function keepFresh() {
  for (;;) {
    await nextTurn();
    if (document.hidden) continue;
    const late = setTimeout(drawSilence, LATE_MS);
    await fetchStatus().then(draw).catch(drawSilence);
    clearTimeout(late);
  }
}

draw(JSON.parse(byId("data").textContent));
keepFresh();
