//! Line charts as SVG: panels one above another, on one horizontal axis.

mod axis;
pub mod replay;
mod series;

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use anyhow::Context;

use axis::Axis;
pub use series::PlotSeries;

const WIDTH: f64 = 960.0;
const LEFT: f64 = 64.0;
const PANEL_WIDTH: f64 = WIDTH - LEFT - 24.0;
/// Above the first panel, for the title.
const TOP: f64 = 36.0;
/// Above each panel, for its label and legend.
const GAP: f64 = 36.0;
const BOTTOM: f64 = 52.0;
/// From the Okabe-Ito palette, which colour-blind readers can tell apart.
const COLOURS: [&str; 6] = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];

pub struct Figure {
    pub title: String,
    pub x_label: &'static str,
    /// How many of a series' units make one of the axis's: 3600 to show seconds as hours.
    pub x_unit: f64,
    pub panel_height: f64,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub label: String,
    pub y_unit: f64,
    /// Values that the axis covers, whatever the curves do.
    pub including: Vec<f64>,
    /// The axis does not grow for values above this.
    pub ceiling: f64,
    /// Each with its name for the legend.
    pub curves: Vec<(String, PlotSeries)>,
}

/// Parses a flag's value. The ending is required, so that a mistake cannot overwrite a log.
pub fn svg_path(text: &str) -> Result<PathBuf, &'static str> {
    let is_svg = text.to_ascii_lowercase().ends_with(".svg");
    is_svg.then(|| text.into()).ok_or("the plot is SVG, so its name must end in .svg")
}

impl Panel {
    pub fn new<'a>(label: &str, curves: impl IntoIterator<Item = (&'a str, PlotSeries)>) -> Self {
        let curves = curves.into_iter().map(|(name, series)| (name.into(), series)).collect();
        Self { label: label.into(), y_unit: 1.0, including: vec![], ceiling: f64::MAX, curves }
    }

    fn points(&self) -> impl Iterator<Item = series::PlotPoint> {
        self.curves.iter().flat_map(|(_, series)| series.points())
    }

    fn draw_legend(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, r#"<text y="-10" font-weight="bold">{}</text>"#, escape(&self.label))?;
        write!(f, r#"<text x="{PANEL_WIDTH}" y="-10" text-anchor="end">"#)?;
        for ((name, series), colour) in self.curves.iter().zip(COLOURS.iter().cycle()) {
            if !name.is_empty() && series.points().next().is_some() {
                write!(f, r#"<tspan dx="16" fill="{colour}">— {}</tspan>"#, escape(name))?;
            }
        }
        writeln!(f, "</text>")
    }
}

impl Figure {
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        std::fs::write(path, self.to_string())
            .with_context(|| format!("cannot write the plot {}", path.display()))
    }

    /// With the origin at the panel's top left.
    fn draw_panel(&self, f: &mut Formatter<'_>, panel: &Panel, x_axis: &Axis) -> fmt::Result {
        let height = self.panel_height;
        let ys = panel.points().map(|point| point.y.min(panel.ceiling));
        let y_axis = Axis::covering(ys.chain(panel.including.clone()).map(|y| y / panel.y_unit));
        let x_px = |x: f64| PANEL_WIDTH * x_axis.share(x);
        let y_px = |y: f64| height * (1.0 - y_axis.share(y).min(2.0));

        panel.draw_legend(f)?;
        for (x, _) in x_axis.ticks() {
            writeln!(f, r##"<path d="M{:.1} 0v{height}" stroke="#ddd"/>"##, x_px(x))?;
        }
        for (y, text) in y_axis.ticks() {
            let y = y_px(y);
            writeln!(f, r##"<path d="M0 {y:.1}h{PANEL_WIDTH}" stroke="#ddd"/>"##)?;
            writeln!(f, r#"<text x="-8" y="{y:.1}" dy="4" text-anchor="end">{text}</text>"#)?;
        }
        writeln!(f, r#"<g clip-path="url(#panel)" fill="none" stroke-width="1.5">"#)?;
        // The first curve is the main one, and goes on top.
        for (index, (_, series)) in panel.curves.iter().enumerate().rev() {
            write!(f, r#"<path stroke="{}" d=""#, COLOURS[index % COLOURS.len()])?;
            let mut stroke = None;
            for point in series.points() {
                let (x, y) = (x_px(point.x / self.x_unit), y_px(point.y / panel.y_unit));
                match stroke.replace(point.stroke) == Some(point.stroke) {
                    true => write!(f, "L{x:.1} {y:.1}")?,
                    // `h0` makes a point that stands alone show as a dot.
                    false => write!(f, "M{x:.1} {y:.1}h0")?,
                }
            }
            writeln!(f, r#""/>"#)?;
        }
        writeln!(f, "</g>")
    }
}

impl Display for Figure {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let pitch = GAP + self.panel_height;
        let floor = TOP + pitch * self.panels.len() as f64;
        let (height, title) = (floor + BOTTOM, escape(&self.title));
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}"
 viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222"
 stroke-linecap="round" stroke-linejoin="round">
<title>{title}</title>
<clipPath id="panel"><rect x="-2" y="-2" width="{}" height="{}"/></clipPath>
<rect width="100%" height="100%" fill="#fff"/>
<text x="{LEFT}" y="26" font-size="17">{title}</text>"##,
            PANEL_WIDTH + 4.0,
            self.panel_height + 4.0,
        )?;
        let points = self.panels.iter().flat_map(Panel::points);
        let x_axis = Axis::covering(points.map(|point| point.x / self.x_unit));
        for (index, panel) in self.panels.iter().enumerate() {
            writeln!(
                f,
                r#"<g transform="translate({LEFT} {})">"#,
                TOP + GAP + pitch * index as f64
            )?;
            self.draw_panel(f, panel, &x_axis)?;
            writeln!(f, "</g>")?;
        }
        writeln!(f, r#"<g transform="translate({LEFT} {floor})" text-anchor="middle">"#)?;
        for (x, text) in x_axis.ticks() {
            writeln!(f, r#"<text x="{:.1}" y="20">{text}</text>"#, PANEL_WIDTH * x_axis.share(x))?;
        }
        writeln!(f, r#"<text x="{}" y="40">{}</text>"#, PANEL_WIDTH / 2.0, self.x_label)?;
        writeln!(f, "</g>\n</svg>")
    }
}

/// XML has no way to write most control characters.
fn escape(text: &str) -> String {
    text.replace(char::is_control, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
