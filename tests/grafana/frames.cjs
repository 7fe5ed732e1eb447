// Turns Prometheus's answers into data frames, shaped as Grafana's data source shapes them, and
// applies a panel's transformations and field settings with Grafana's own code.
const data = require("@grafana/data");
const { lastValueFrom, of } = require("rxjs");

const context = { theme: data.createTheme(), replaceVariables: String, timeZone: "utc" };

function seriesFrame({ refId, legendFormat }, { metric, value, values = [value] }, stepSeconds) {
  const displayNameFromDS = legendFormat.replace(/{{(\w+)}}/g, (_, label) => metric[label]);
  const time = { name: "Time", type: "time", config: { interval: stepSeconds * 1000 } };
  const number = { name: "Value", type: "number", labels: metric, config: { displayNameFromDS } };
  time.values = values.map(([seconds]) => seconds * 1000);
  number.values = values.map(([, text]) => Number(text));
  return data.applyNullInsertThreshold({ frame: data.createDataFrame({ refId, fields: [time, number] }) });
}

function tableFrame({ refId }, result) {
  const column = (name, type, pick) => ({ name, type, values: result.map(pick) });
  const labels = new Set(result.flatMap(({ metric }) => Object.keys(metric)));
  const fields = [
    column("Time", "time", ({ value }) => value[0] * 1000),
    ...[...labels].map((label) => column(label, "string", ({ metric }) => metric[label])),
    column(`Value #${refId}`, "number", ({ value }) => Number(value[1])),
  ];
  return data.createDataFrame({ refId, fields });
}

/** Applies the panel's field settings, through a registry of just those that it uses. */
function configure(frames, { fieldConfig }) {
  const { custom = {}, ...standard } = fieldConfig.defaults;
  const ids = new Set([
    ...Object.keys(standard),
    ...Object.keys(custom).map((key) => `custom.${key}`),
    ...fieldConfig.overrides.flatMap(({ properties }) => properties.map(({ id }) => id)),
  ]);
  const items = [...ids].map((id) => ({
    id,
    path: id.replace("custom.", ""),
    isCustom: id.startsWith("custom."),
    process: (value) => structuredClone(value),
    shouldApply: (field) => field.type !== "time",
  }));
  const fieldConfigRegistry = new data.FieldConfigOptionsRegistry(() => items);
  return data.applyFieldOverrides({ ...context, data: frames, fieldConfig, fieldConfigRegistry });
}

/** `results` holds Prometheus's result for each of the panel's targets. */
async function panelFrames(panel, results, stepSeconds = 1) {
  const frames = panel.targets.flatMap((target, n) =>
    target.format === "table"
      ? [tableFrame(target, results[n])]
      : results[n].map((series) => seriesFrame(target, series, stepSeconds)),
  );
  const operators = (panel.transformations ?? []).map(({ id, options }) => {
    const transformer = Object.values(data.standardTransformers).find((known) => known.id === id);
    return transformer.operator({ ...transformer.defaultOptions, ...options }, { interpolate: String });
  });
  return configure(await lastValueFrom(of(frames).pipe(...operators)), panel);
}

/** What Grafana writes in a chart that has no points. Its code for this is in no package. */
function emptyText({ fieldConfig }) {
  return fieldConfig.defaults.noValue ?? "No data";
}

module.exports = { context, emptyText, panelFrames };
