// Usage: node check-schema.cjs DASHBOARD.json...
//
// Checks dashboards against Grafana's schema, which is published as TypeScript types: each part of
// a dashboard becomes a typed constant for the compiler. Prints one line for each fault.
globalThis.navigator ??= { languages: ["en-US"] }; // Node 20 has none.
const fs = require("node:fs");
const { fieldMatchers, getValueFormats } = require("@grafana/data");
const ts = require("typescript");

const PLUGINS = { bargauge: "BarGauge", stat: "Stat", table: "Table", timeseries: "TimeSeries" };
const UNITS = new Set(getValueFormats().flatMap((group) => group.submenu.map((unit) => unit.value)));

const PRELUDE = `
import type * as schema from "@grafana/schema";
${Object.entries(PLUGINS)
  .map(([id, name]) => {
    const path = `@grafana/schema/dist/esm/raw/composable/${id}/panelcfg/x/${name}PanelCfg_types.gen`;
    return `import type * as ${id} from "${path}";`;
  })
  .join("\n")}
// JSON holds an enum as its string.
type Json<T> = T extends string ? \`\${T}\` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
// The Prometheus data source adds these keys.
type Annotation = schema.AnnotationQuery & Record<"expr" | "step" | "titleFormat" | "textFormat", string>;
type Target = schema.DataQuery & { expr: string; instant: boolean; range: boolean; legendFormat?: string; format?: "table" };
`;

/** Every panel, those in collapsed rows too, without the rows themselves. */
const withoutRows = (panels) => panels.flatMap((panel) => (panel.type === "row" ? panel.panels : [panel]));

/** The parts of a dashboard, each as [where, type, value]. Grafana fills in options left out. */
function* typedParts({ panels, annotations, ...rest }) {
  yield ["dashboard", "schema.Dashboard", rest];
  for (const annotation of annotations.list) yield [annotation.name, "Annotation", annotation];
  for (const row of panels.filter(({ type }) => type === "row")) {
    yield [row.title, "schema.RowPanel", { ...row, panels: [] }];
  }
  for (const panel of withoutRows(panels)) {
    yield [panel.title, "schema.Panel", panel];
    yield [panel.title, "Target[]", panel.targets];
    yield [panel.title, `Partial<${panel.type}.Options>`, panel.options];
    for (const { custom, ...standard } of fieldConfigs(panel)) {
      yield [panel.title, "schema.FieldConfig", standard];
      if (custom) yield [panel.title, `Partial<${panel.type}.FieldConfig>`, custom];
    }
  }
}

/** A panel's default field settings, then each overriding property in the same shape. */
function fieldConfigs({ fieldConfig: { defaults, overrides } }) {
  const nested = ({ id, value }) => id.split(".").reduceRight((inner, key) => ({ [key]: inner }), value);
  return [defaults, ...overrides.flatMap((override) => override.properties.map(nested))];
}

function typeFaults(parts) {
  const constants = parts.map(([, type, value], n) => `const part${n}: Json<${type}> = ${JSON.stringify(value)};`);
  const source = PRELUDE + constants.join("\n");
  // Never written: its place lets the compiler find the packages, wherever they are installed.
  const name = require.resolve("@grafana/schema/package.json").replace("package.json", "dashboards.ts");
  const options = { strict: true, skipLibCheck: true, types: [], module: ts.ModuleKind.Preserve };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === name ? source : ts.sys.readFile(path));
  return ts.getPreEmitDiagnostics(ts.createProgram([name], options, host)).map(({ file, start, messageText }) => {
    const line = file?.getLineAndCharacterOfPosition(start).line;
    const [where] = parts[line - PRELUDE.split("\n").length + 1] ?? ["types"];
    return `${where}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`;
  });
}

/** Units and matchers are plain strings in the schema, so they are looked up. */
function* nameFaults(panel) {
  for (const { unit } of fieldConfigs(panel)) {
    if (unit && !UNITS.has(unit)) yield `${panel.title}: unknown unit ${unit}`;
  }
  for (const { matcher } of panel.fieldConfig.overrides) {
    if (!fieldMatchers.getIfExists(matcher.id)) yield `${panel.title}: unknown matcher ${matcher.id}`;
  }
}

const dashboards = process.argv.slice(2).map((path) => JSON.parse(fs.readFileSync(path, "utf8")));
const faults = [
  ...typeFaults(dashboards.flatMap((dashboard) => [...typedParts(dashboard)])),
  ...dashboards.flatMap(({ panels }) => withoutRows(panels).flatMap((panel) => [...nameFaults(panel)])),
];
for (const fault of faults) console.log(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
