//! Turns a device's snapshots into events, and counts its outages.

use crate::model::event::EventKind;
use crate::model::snapshot::{Snapshot, Status};

#[derive(Default)]
pub struct EventWatch {
    down: bool,
    /// `None` until the source of power is first known.
    outages: Option<u64>,
    on_battery_since_s: Option<f64>,
    said_low: bool,
}

impl EventWatch {
    /// Also fills in the snapshot's outage figures.
    pub fn observe(&mut self, snapshot: &mut Snapshot, low_percent: f64) -> Vec<EventKind> {
        let mut events = Vec::new();
        let down = matches!(snapshot.status, Status::Down(_));
        if std::mem::replace(&mut self.down, down) != down {
            events.push(if down { EventKind::DeviceDown } else { EventKind::DeviceUp });
        }

        if let Some(on_battery) = snapshot.on_battery() {
            let outages = self.outages.get_or_insert(0);
            if on_battery && self.on_battery_since_s.is_none() {
                *outages += 1;
                self.on_battery_since_s = Some(snapshot.time_s);
                events.push(EventKind::PowerLost);
            } else if !on_battery && self.on_battery_since_s.take().is_some() {
                self.said_low = false;
                events.push(EventKind::PowerRestored);
            }
        }

        let low = snapshot.estimate.soc_percent.is_some_and(|soc| soc < low_percent);
        if low && self.on_battery_since_s.is_some() && !std::mem::replace(&mut self.said_low, true)
        {
            events.push(EventKind::BatteryLow);
        }

        let elapsed_s =
            self.on_battery_since_s.map_or(0.0, |since| (snapshot.time_s - since).max(0.0));
        snapshot.protection.outages = self.outages;
        snapshot.protection.time_on_battery_s = self.outages.filter(|_| !down).map(|_| elapsed_s);
        events
    }
}

#[cfg(test)]
mod tests {
    use super::EventKind::*;
    use super::*;
    use crate::model::snapshot::example;

    fn at(time_s: f64, soc: f64, mains: bool) -> Snapshot {
        Snapshot { mains_line: Some(mains), ..example(time_s, 3.8, soc) }
    }

    #[test]
    fn each_outage_is_told_once_with_one_low_warning() {
        let mut watch = EventWatch::default();
        let steps = [
            (90.0, true),
            (90.0, false),
            (19.0, false),
            (21.0, false),
            (18.0, false),
            (18.0, true),
            (18.0, false),
        ];
        let told = steps.map(|(soc, mains)| watch.observe(&mut at(0.0, soc, mains), 20.0));
        let expected: [&[EventKind]; 7] = [
            &[],
            &[PowerLost],
            &[BatteryLow],
            &[],
            &[],
            &[PowerRestored],
            &[PowerLost, BatteryLow],
        ];
        assert_eq!(told, expected);
    }

    #[test]
    fn time_on_battery_counts_from_the_loss_and_is_zero_on_mains() {
        let mut watch = EventWatch::default();
        let figures =
            [(0.0, true), (10.0, false), (70.0, false), (80.0, true)].map(|(time_s, mains)| {
                let mut snapshot = at(time_s, 90.0, mains);
                watch.observe(&mut snapshot, 20.0);
                (
                    snapshot.protection.outages.unwrap(),
                    snapshot.protection.time_on_battery_s.unwrap(),
                )
            });
        assert_eq!(figures, [(0, 0.0), (1, 0.0), (1, 60.0), (1, 0.0)]);
    }

    #[test]
    fn the_mains_line_is_heard_while_the_gauge_is_down() {
        let mut watch = EventWatch::default();
        let mut down = |mains| {
            let mut snapshot =
                Snapshot { status: Status::Down("gone".into()), ..at(0.0, 90.0, mains) };
            watch.observe(&mut snapshot, 20.0)
        };
        assert_eq!(
            [down(true), down(true), down(false)],
            [vec![DeviceDown], vec![], vec![PowerLost]]
        );
        assert_eq!(watch.observe(&mut at(1.0, 90.0, false), 20.0), [DeviceUp]);
    }
}
