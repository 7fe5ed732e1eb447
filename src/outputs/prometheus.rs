//! The text at `/metrics`. It is built afresh from snapshots, so a series that is gone stays gone.

use std::sync::Arc;

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::health::{self, Report};
use crate::model::quantities::{QUANTITIES, Value, round};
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

pub fn render(snapshots: &[Arc<Snapshot>], outputs: &[Report]) -> String {
    let mut page = Page { snapshots, text: String::new() };
    for quantity in QUANTITIES {
        // Rounded again, or 96.08 % would become 0.9608000000000001.
        let base = |number: f64| round(number * quantity.unit.to_base, quantity.unit.decimals + 6);
        page.each_device(quantity.metric, quantity.help, |snapshot, add| {
            match quantity.of(snapshot) {
                None => {}
                Some(Value::Number(number)) => add(&[], base(number)),
                Some(Value::Switch(on)) => add(&[], on.into()),
                Some(Value::Each(label, numbers)) => {
                    for (place, number) in
                        (1..).zip(numbers).filter_map(|(place, number)| Some((place, number?)))
                    {
                        add(&[(label, &place.to_string())], base(number));
                    }
                }
                Some(Value::State(now)) => State::ALL
                    .iter()
                    .for_each(|&state| add(&[("state", state.name())], (state == now).into())),
                Some(Value::Flags(flags)) => {
                    flags.iter().for_each(|&(flag, raised)| add(&[("flag", flag)], raised.into()))
                }
            }
        });
    }
    for (name, help, get) in HEALTH {
        page.each_device(name, help, |snapshot, add| {
            get(snapshot).into_iter().for_each(|value| add(&[], value))
        });
    }
    page.each_device(
        "errors_total",
        "Failed tries and rejected readings, by kind.",
        |snapshot, add| {
            for (kind, count) in ErrorKind::ALL.into_iter().zip(snapshot.counters.errors.0) {
                add(&[("kind", kind)], count as f64);
            }
        },
    );
    page.each_device(
        "device_info",
        "What the device is, and whether it is only emulated.",
        |snapshot, add| {
            let device = &snapshot.device;
            let cells = snapshot
                .estimate
                .cells_in_series
                .map(|cells| cells.to_string())
                .unwrap_or_default();
            let (board, emulated) =
                (device.board.as_deref().unwrap_or(""), device.emulated.to_string());
            add(
                &[
                    ("driver", device.driver),
                    ("board", board),
                    ("emulated", &emulated),
                    ("cells_in_series", &cells),
                ],
                1.0,
            );
        },
    );
    for Report { metrics, health, .. } in outputs {
        metrics.iter().for_each(|it| page.single(it.name, it.help, &[], (it.value)(health)));
    }
    for metric in OUTPUT_HEALTH {
        let each = |it: &Report| series([("output", it.output)].iter(), (metric.value)(&it.health));
        page.family(metric.name, metric.help, outputs.iter().map(each).collect());
    }
    page.single(
        "build_info",
        "The agent's version.",
        &[("version", env!("CARGO_PKG_VERSION"))],
        1.0,
    );
    page.text
}

type Labels<'a> = &'a [(&'a str, &'a str)];

struct Page<'a> {
    snapshots: &'a [Arc<Snapshot>],
    text: String,
}

impl Page<'_> {
    fn each_device(
        &mut self,
        name: &str,
        help: &str,
        values: impl Fn(&Snapshot, &mut dyn FnMut(Labels<'_>, f64)),
    ) {
        let mut all = Vec::new();
        for snapshot in self.snapshots {
            let device = [("device", snapshot.device.name.as_str())];
            values(snapshot, &mut |labels, value| {
                all.push(series(device.iter().chain(labels), value))
            });
        }
        self.family(name, help, all);
    }

    fn single(&mut self, name: &str, help: &str, labels: Labels<'_>, value: f64) {
        self.family(name, help, vec![series(labels.iter(), value)]);
    }

    fn family(&mut self, name: &str, help: &str, series: Vec<Metric>) {
        if series.is_empty() {
            return;
        }
        let mut family = MetricFamily::default();
        family.set_name(format!("gaugewatch_{name}"));
        family.set_help(help.into());
        family.set_field_type(if name.ends_with("_total") {
            MetricType::COUNTER
        } else {
            MetricType::GAUGE
        });
        family.set_metric(series);
        TextEncoder::new()
            .encode_utf8(&[family], &mut self.text)
            .expect("the family has a name and series");
    }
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
    fn a_name_stays_inside_its_label() {
        let device = Arc::new(Identity { name: r#"a"} 1 \"#.into(), ..Identity::default() });
        let lines = lines(Snapshot { device, ..example(0.0, 4.0, 50.0) });
        assert!(lines.contains(&r#"gaugewatch_up{device="a\"} 1 \\"} 1"#.into()), "{lines:#?}");
    }
}
