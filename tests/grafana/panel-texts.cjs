// Reads a list of {panel, results} as JSON on standard input, and prints what each panel would
// show: the text of a single figure, the rows of a table, or the names of a chart's lines.
globalThis.navigator ??= { languages: ["en-US"] }; // Node 20 has none.
const fs = require("node:fs");
const { formattedValueToString, getFieldDisplayValues } = require("@grafana/data");
const { context, emptyText, panelFrames } = require("./frames.cjs");

function tableRows({ fields, length }) {
  const cell = (field, n) => formattedValueToString(field.display(field.values[n]));
  const cells = (n) => fields.map((field) => [field.config.displayName, cell(field, n)]);
  return Array.from({ length }, (_, n) => Object.fromEntries(cells(n)));
}

async function shown({ panel, results }) {
  const { type, options, fieldConfig } = panel;
  const frames = await panelFrames(panel, results);
  if (type === "stat" || type === "bargauge") {
    const figures = getFieldDisplayValues({ ...context, ...options, data: frames, fieldConfig });
    return figures.map(({ display }) => formattedValueToString(display)).join(", ");
  }
  if (frames.every(({ length }) => length === 0)) return emptyText(panel);
  return type === "table" ? tableRows(frames[0]) : frames.map(({ fields }) => fields[1].config.displayNameFromDS);
}

Promise.all(JSON.parse(fs.readFileSync(0, "utf8")).map(shown)).then((all) => console.log(JSON.stringify(all)));
