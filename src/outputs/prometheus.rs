//! The text at `/metrics`. It is built afresh from snapshots, so a series that is gone stays gone.

use std::sync::Arc;

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use strum::VariantNames;

use super::health::{self, Report};
use crate::model::quantities::{QUANTITIES, Quantity, Value, round};
use crate::model::reading::State;
use crate::model::snapshot::{ErrorKind, Snapshot};

/// Prometheus 3 refuses a response that does not name its format.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Get = fn(&Snapshot) -> Option<f64>;

const HEALTH: [(&str, &str, Get); 6] = [
    ("up", "Whether the latest sample succeeded, retries included.", |s| Some(s.is_up().into())),
    ("samples_total", "Samples attempted.", |s| Some(s.counters.samples as f64)),
    ("sample_failures_total", "Samples that failed after all their tries.", |s| {
        Some(s.counters.failures as f64)
    }),
    ("samples_missed_total", "Samples that fell due while the bus was busy.", |s| {
        Some(s.counters.missed as f64)
    }),
    ("retries_total", "Tries after the first of a sample.", |s| Some(s.counters.retries as f64)),
    ("last_success_timestamp_seconds", "Unix time of the latest good sample.", |s| {
        s.counters.last_success.map(|time| time.as_millisecond() as f64 / 1000.0)
    }),
];

const OUTPUT_HEALTH: [health::Metric; 2] = [
    health::Metric {
        name: "output_up",
        help: "Whether the output is working.",
        value: |health| health.up.into(),
    },
    health::Metric {
        name: "output_dropped_total",
        help: "Samples and messages that the output has lost.",
        value: |health| health.dropped as f64,
    },
];

type Labels<'a> = &'a [(&'a str, &'a str)];
/// Takes one series: its labels, in two parts, and its value.
type AddSeries<'a> = &'a mut dyn FnMut([Labels<'_>; 2], f64);

/// Encoding is most of the cost of a scrape, and most families are the same as at the scrape
/// before. So each family's text is kept, with the series that it was made from.
#[derive(Default)]
pub struct Renderer {
    families: Vec<EncodedFamily>,
}

#[derive(Default)]
struct EncodedFamily {
    /// The name, and each series' labels and value.
    source: Vec<u8>,
    text: String,
}

impl Renderer {
    pub fn render(&mut self, snapshots: &[Arc<Snapshot>], outputs: &[Report]) -> String {
        let mut page =
            Page { snapshots, families: &mut self.families, count: 0, source: Vec::new() };
        QUANTITIES.iter().for_each(|quantity| page.quantity(quantity));
        page.device_health();
        page.device_info();
        page.output_health(outputs);
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        page.family("build_info", "The agent's version.", &|add| add([&version, &[]], 1.0));

        let texts: Vec<_> = page.families[..page.count].iter().map(|it| it.text.as_str()).collect();
        texts.concat()
    }
}

struct Page<'a> {
    snapshots: &'a [Arc<Snapshot>],
    families: &'a mut Vec<EncodedFamily>,
    /// The families of this page so far.
    count: usize,
    source: Vec<u8>,
}

impl Page<'_> {
    fn quantity(&mut self, quantity: &Quantity) {
        // Rounded again, or 96.08 % would become 0.9608000000000001.
        let base = |number: f64| round(number * quantity.unit.to_base, quantity.unit.decimals + 6);
        self.each_device(quantity.metric, quantity.help, &|snapshot, add| match quantity
            .of(snapshot)
        {
            None => {}
            Some(Value::Number(number)) => add(&[], base(number)),
            Some(Value::Switch(on)) => add(&[], on.into()),
            Some(Value::Each(label, numbers)) => {
                let known = (1..).zip(numbers).filter_map(|(place, it)| Some((place, it?)));
                known.for_each(|(place, it)| add(&[(label, &place.to_string())], base(it)));
            }
            Some(Value::State(now)) => State::ALL
                .iter()
                .for_each(|&state| add(&[("state", state.name())], (state == now).into())),
            Some(Value::Flags(flags)) => {
                flags.iter().for_each(|&(flag, raised)| add(&[("flag", flag)], raised.into()))
            }
        });
    }

    fn device_health(&mut self) {
        for (name, help, get) in HEALTH {
            self.each_device(name, help, &|snapshot, add| {
                get(snapshot).into_iter().for_each(|value| add(&[], value))
            });
        }
        let help = "Failed tries and rejected readings, by kind.";
        self.each_device("errors_total", help, &|snapshot, add| {
            for (kind, count) in ErrorKind::VARIANTS.iter().zip(snapshot.counters.errors.0) {
                add(&[("kind", kind)], count as f64);
            }
        });
    }

    fn device_info(&mut self) {
        let help = "What the device is, and whether it is only emulated.";
        self.each_device("device_info", help, &|Snapshot { device, estimate, .. }, add| {
            let cells = estimate.cells_in_series.map(|cells| cells.to_string());
            let labels = [
                ("driver", device.driver),
                ("board", device.board.as_deref().unwrap_or("")),
                ("emulated", if device.emulated { "true" } else { "false" }),
                ("cells_in_series", cells.as_deref().unwrap_or("")),
            ];
            add(&labels, 1.0);
        });
    }

    fn output_health(&mut self, outputs: &[Report]) {
        for Report { metrics, health, .. } in outputs {
            for metric in *metrics {
                self.family(metric.name, metric.help, &|add| add([&[]; 2], (metric.value)(health)));
            }
        }
        for metric in OUTPUT_HEALTH {
            self.family(metric.name, metric.help, &|add| {
                for it in outputs {
                    add([&[("output", it.output)], &[]], (metric.value)(&it.health));
                }
            });
        }
    }

    fn each_device(&mut self, name: &str, help: &str, values: &DeviceValues<'_>) {
        let snapshots = self.snapshots;
        self.family(name, help, &|add| {
            for snapshot in snapshots {
                let device = [("device", snapshot.device.name.as_str())];
                values(snapshot, &mut |labels, value| add([&device, labels], value));
            }
        });
    }

    fn family(&mut self, name: &str, help: &str, all_series: &dyn Fn(AddSeries<'_>)) {
        let source = &mut self.source;
        name.as_bytes().clone_into(source);
        all_series(&mut |labels, value| {
            for (_, text) in labels.into_iter().flatten() {
                // No text has this byte.
                source.push(0xFF);
                source.extend_from_slice(text.as_bytes());
            }
            source.push(0xFE);
            source.extend_from_slice(&value.to_ne_bytes());
        });
        if self.count == self.families.len() {
            self.families.push(EncodedFamily::default());
        }
        let kept = &mut self.families[self.count];
        self.count += 1;
        if kept.source != *source {
            kept.source.clone_from(source);
            kept.text.clear();
            encode(name, help, all_series, &mut kept.text);
        }
    }
}

/// Gives the series of one device: for each, its further labels and its value.
type DeviceValues<'a> = dyn Fn(&Snapshot, &mut dyn FnMut(Labels<'_>, f64)) + 'a;

/// A family with no series is left out.
fn encode(name: &str, help: &str, all_series: &dyn Fn(AddSeries<'_>), text: &mut String) {
    let mut metrics = Vec::new();
    all_series(&mut |labels, value| metrics.push(series(labels.into_iter().flatten(), value)));
    if metrics.is_empty() {
        return;
    }
    let mut family = MetricFamily::default();
    family.set_name(format!("gaugewatch_{name}"));
    family.set_help(help.into());
    let is_counter = name.ends_with("_total");
    family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
    family.set_metric(metrics);
    TextEncoder::new().encode_utf8(&[family], text).expect("the family has a name and series");
}

/// Holds its value both ways; the family's type picks one.
fn series<'a>(labels: impl Iterator<Item = &'a (&'a str, &'a str)>, value: f64) -> Metric {
    let pair = |&(name, value): &(&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value.into());
        pair
    };
    let mut series = Metric::from_label(labels.map(pair).collect());
    let (mut gauge, mut counter) = (Gauge::default(), Counter::default());
    gauge.set_value(value);
    counter.set_value(value);
    series.set_gauge(gauge);
    series.set_counter(counter);
    series
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::{Identity, example};
    use crate::outputs::mqtt::Mqtt;
    use crate::outputs::output::Output;

    fn render(snapshots: &[Arc<Snapshot>], outputs: &[Report]) -> String {
        Renderer::default().render(snapshots, outputs)
    }

    fn lines(snapshot: Snapshot) -> Vec<String> {
        render(&[Arc::new(snapshot)], &[]).lines().map(String::from).collect()
    }

    #[test]
    fn figures_come_in_base_units() {
        let mut snapshot = example(0.0, 4.138, 96.08);
        snapshot.estimate.design_capacity_mah = Some(2600.0);
        snapshot.estimate.energy_charged_wh = Some(2.0);
        snapshot.reading.cell_voltages_v = vec![4.0, 4.1];
        let lines = lines(snapshot);
        for line in [
            r#"gaugewatch_state_of_charge_ratio{device="ups"} 0.9608"#,
            r#"gaugewatch_design_capacity_coulombs{device="ups"} 9360"#,
            r#"gaugewatch_energy_charged_joules_total{device="ups"} 7200"#,
            "# TYPE gaugewatch_energy_charged_joules_total counter",
            r#"gaugewatch_cell_voltage_volts{device="ups",cell="2"} 4.1"#,
            r#"gaugewatch_cell_imbalance_volts{device="ups"} 0.1"#,
        ] {
            assert!(lines.iter().any(|found| found == line), "{line} in {lines:#?}");
        }
        assert!(!lines.iter().any(|line| line.contains("time_to_empty")));
    }

    #[test]
    fn the_reference_lists_exactly_the_metrics_and_fields_there_are() {
        let mqtt =
            Report { output: Mqtt::NAME, metrics: Mqtt::METRICS, health: Default::default() };
        let mut snapshot = Snapshot::starting(Arc::default());
        snapshot.counters.last_success = Some(snapshot.time);
        let health = render(&[Arc::new(snapshot)], &[mqtt]);
        let health = health.lines().filter_map(|line| line.strip_prefix("# HELP gaugewatch_"));
        let battery =
            QUANTITIES.iter().map(|it| format!("{} `{}` {}", it.metric, it.field, it.help));
        let in_code: Vec<String> = battery.chain(health.map(String::from)).collect();

        let rows = include_str!("../../docs/metrics.md").lines().filter_map(|line| {
            let (metric, rest) =
                line.strip_prefix("| `")?.strip_suffix(" |")?.split_once("` | ")?;
            let name = metric.split('{').next().filter(|name| !name.starts_with('/'))?;
            Some(format!("{name} {}", rest.replace(" | ", " ")))
        });
        assert_eq!(rows.collect::<Vec<_>>(), in_code);
    }

    #[test]
    fn nothing_of_an_earlier_page_is_left_in_the_next() {
        let mqtt =
            Report { output: Mqtt::NAME, metrics: Mqtt::METRICS, health: Default::default() };
        let (first, second) =
            (Arc::new(example(0.0, 4.0, 80.0)), Arc::new(example(1.0, 3.9, 80.0)));
        let down = Arc::new(Snapshot::starting(first.device.clone()));
        let renamed = Arc::new(Snapshot { device: Arc::default(), ..example(0.0, 4.0, 80.0) });
        let mut renderer = Renderer::default();
        for (snapshots, outputs) in [
            (vec![first.clone()], vec![mqtt]),
            (vec![second.clone()], vec![]),
            (vec![down], vec![mqtt]),
            (vec![first, renamed.clone()], vec![]),
            (vec![renamed], vec![]),
            (vec![second], vec![mqtt]),
        ] {
            assert_eq!(renderer.render(&snapshots, &outputs), render(&snapshots, &outputs));
        }
    }

    #[test]
    fn a_name_stays_inside_its_label() {
        let device = Arc::new(Identity { name: r#"a"} 1 \"#.into(), ..Identity::default() });
        let lines = lines(Snapshot { device, ..example(0.0, 4.0, 50.0) });
        assert!(lines.contains(&r#"gaugewatch_up{device="a\"} 1 \\"} 1"#.into()), "{lines:#?}");
    }
}
