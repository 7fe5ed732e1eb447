// Draws a dashboard's panels with Grafana's components. The glue stands in for Grafana's panel
// plugins, which are not published, so the picture is a preview and not a screenshot.
import "@fontsource/inter/latin-400.css";
import "@fontsource/inter/latin-500.css";
import "uplot/dist/uPlot.min.css";
import * as data from "@grafana/data";
import { BarGauge, BigValue, GlobalStyles, PanelChrome, TimeSeries } from "@grafana/ui";
import { TableNG } from "@grafana/ui/unstable";
import { createRoot } from "react-dom/client";
import { context, emptyText, panelFrames } from "../frames.cjs";

const [COLUMNS, ROW_PX, GAP_PX] = [24, 38, 8];
const { theme } = context;

function Body({ panel, frames, timeRange, ...size }) {
  const { type, options, fieldConfig } = panel;
  if (type === "table") {
    data.cacheFieldDisplayNames(frames);
    return <TableNG data={frames[0]} cellHeight={options.cellHeight} {...size} />;
  }
  if (type === "timeseries") {
    if (frames.length === 0) {
      const style = { ...size, display: "grid", placeItems: "center", color: theme.colors.text.secondary };
      return <div style={style}>{emptyText(panel)}</div>;
    }
    for (const { fields } of frames) fields[1].config.custom.drawStyle ??= "line";
    return <TimeSeries frames={frames} timeRange={timeRange} timeZone="utc" legend={options.legend} {...size} />;
  }
  const [{ display, field }] = data.getFieldDisplayValues({ ...context, ...options, data: frames, fieldConfig });
  const shared = { ...options, ...size, theme, value: { ...display, title: undefined } };
  if (type === "stat") return <BigValue {...shared} />;
  return <BarGauge {...shared} field={field} display={frames[0]?.fields[1].display} />;
}

window.draw = async ({ panels, results, from, to, step }) => {
  const raw = { from: data.dateTime(from * 1000), to: data.dateTime(to * 1000) };
  const columnPx = (window.innerWidth - GAP_PX) / COLUMNS;
  const drawn = panels.map(async (panel, n) => {
    const { x, y, w, h } = panel.gridPos;
    const place = { position: "absolute", left: GAP_PX + x * columnPx, top: GAP_PX + y * ROW_PX };
    if (panel.type === "row") {
      return (
        <div key={panel.id} style={{ ...place, padding: 4, fontWeight: 500 }}>
          › {panel.title}
        </div>
      );
    }
    const frames = await panelFrames(panel, results[n], step);
    return (
      <div key={panel.id} style={place}>
        <PanelChrome title={panel.title} width={w * columnPx - GAP_PX} height={h * ROW_PX - GAP_PX}>
          {(width, height) => <Body {...{ panel, frames, width, height }} timeRange={{ ...raw, raw }} />}
        </PanelChrome>
      </div>
    );
  });
  createRoot(document.querySelector("main")).render(
    <data.ThemeContext.Provider value={theme}>
      <GlobalStyles />
      {await Promise.all(drawn)}
    </data.ThemeContext.Provider>,
  );
};
