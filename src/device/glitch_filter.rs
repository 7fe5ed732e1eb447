//! Catches wrong numbers that a register could legally hold.
//!
//! These chips send no checksum, so a bad contact can turn one byte into 0x00 or 0xFF while the
//! transfer succeeds. A figure that has jumped is therefore believed only once it has been read
//! several times. A steady sample costs nothing extra.

use crate::model::reading::Reading;

/// Reads that must agree on a jump, on a clean bus and on one that has lately shown corruption.
const QUORUM: usize = 3;
const RAISED_QUORUM: usize = 6;
const RAISED_QUORUM_SAMPLES: u32 = 600;
/// A try fails if a figure has not settled after this many times the quorum of reads.
const MAX_READS_PER_VOTE: usize = 4;
/// Gauges read a little over 100 % while charging. Beyond this, the register is corrupt.
const MAX_SOC_PERCENT: f64 = 128.0;

struct Field {
    name: &'static str,
    get: fn(&Reading) -> Option<f64>,
    /// A step up to the greater of these two is no jump.
    absolute: f64,
    relative: f64,
}

const fn field(
    name: &'static str,
    absolute: f64,
    relative: f64,
    get: fn(&Reading) -> Option<f64>,
) -> Field {
    Field { name, get, absolute, relative }
}

const FIELDS: [Field; 18] = [
    field("voltage", 0.05, 0.015, |r| r.voltage_v),
    field("lowest cell", 0.05, 0.0, |r| r.cell_voltages_v.iter().copied().reduce(f64::min)),
    field("highest cell", 0.05, 0.0, |r| r.cell_voltages_v.iter().copied().reduce(f64::max)),
    field("sum of the cells", 0.05, 0.015, |r| {
        r.cell_voltages_v.iter().copied().reduce(|a, b| a + b)
    }),
    field("current", 0.1, 0.25, |r| r.current_a),
    field("charge", 1.5, 0.0, |r| r.soc_percent),
    field("temperature", 2.0, 0.0, |r| r.temperature_c),
    field("thermistor 1", 2.0, 0.0, |r| r.thermistors_c[0]),
    field("thermistor 2", 2.0, 0.0, |r| r.thermistors_c[1]),
    field("time to empty", 120.0, 0.25, |r| r.time_to_empty_s),
    field("time to full", 120.0, 0.25, |r| r.time_to_full_s),
    field("remaining capacity", 10.0, 0.03, |r| r.remaining_mah),
    field("full capacity", 0.0, 0.01, |r| r.full_capacity_mah),
    field("design capacity", 0.0, 0.0, |r| r.design_capacity_mah),
    field("health", 1.0, 0.0, |r| r.health_percent),
    field("resistance", 0.0, 0.05, |r| r.resistance_ohms),
    field("cycles", 0.2, 0.0, |r| r.cycles),
    field("charge rate", 2.0, 0.25, |r| r.charge_rate_percent_per_hour),
];

type Fields = [Option<f64>; FIELDS.len()];

impl Field {
    fn agrees(&self, value: f64, with: Option<f64>) -> bool {
        with.is_some_and(|with| {
            (value - with).abs() <= self.absolute.max(self.relative * with.abs())
        })
    }
}

/// Rejects figures that no battery can have, whichever driver gives them.
pub fn check_ranges(reading: &Reading) -> Result<(), String> {
    if let Some(field) =
        FIELDS.iter().find(|field| (field.get)(reading).is_some_and(|x| !x.is_finite()))
    {
        return Err(format!("the {} is not a number", field.name));
    }
    match (reading.soc_percent, reading.voltage_v) {
        (Some(soc), _) if !(0.0..=MAX_SOC_PERCENT).contains(&soc) => {
            Err(format!("a charge of {soc:.2} %"))
        }
        (_, Some(volts)) if volts < 0.0 => Err(format!("a voltage of {volts:.3} V")),
        _ => Ok(()),
    }
}

#[derive(Debug, PartialEq)]
pub enum Vote {
    /// With the number of earlier reads that this one has shown to be wrong.
    Accepted {
        refuted: u64,
    },
    ReadAgain,
    /// Names the figure that will not settle.
    Unsteady(&'static str),
}

#[derive(Default)]
pub struct GlitchFilter {
    accepted: Fields,
    /// This sample's reads so far.
    unconfirmed: Vec<Fields>,
    raised_for: u32,
}

impl GlitchFilter {
    pub fn check(&mut self, reading: &Reading) -> Vote {
        let fields: Fields = std::array::from_fn(|at| (FIELDS[at].get)(reading));
        let needed = if self.raised_for > 0 { RAISED_QUORUM } else { QUORUM };
        let doubtful = (0..FIELDS.len()).find(|&at| {
            fields[at].is_some_and(|value| {
                let agrees = |other: &Fields| FIELDS[at].agrees(value, other[at]);
                !agrees(&self.accepted)
                    && 1 + self.unconfirmed.iter().filter(|read| agrees(read)).count() < needed
            })
        });
        match doubtful {
            Some(at) if self.unconfirmed.len() >= MAX_READS_PER_VOTE * needed => {
                self.unconfirmed.clear();
                Vote::Unsteady(FIELDS[at].name)
            }
            Some(_) => {
                self.unconfirmed.push(fields);
                Vote::ReadAgain
            }
            None => Vote::Accepted { refuted: self.accept(fields) },
        }
    }

    /// Asks for more votes for a while, because the bus has shown that it corrupts.
    pub fn raise_quorum(&mut self) {
        self.raised_for = RAISED_QUORUM_SAMPLES;
    }

    /// Votes do not carry over from one sample to the next.
    pub fn end_sample(&mut self) {
        self.unconfirmed.clear();
        self.raised_for = self.raised_for.saturating_sub(1);
    }

    fn accept(&mut self, fields: Fields) -> u64 {
        let contradicts = |read: &&Fields| {
            let pairs = FIELDS.iter().zip(read.iter().zip(fields));
            pairs
                .into_iter()
                .any(|(field, pair)| matches!(pair, (&Some(a), b @ Some(_)) if !field.agrees(a, b)))
        };
        let refuted = self.unconfirmed.iter().filter(contradicts).count() as u64;
        if refuted > 0 {
            self.raise_quorum();
        }
        self.accepted = fields;
        refuted
    }
}

#[cfg(test)]
mod tests {
    use super::Vote::*;
    use super::*;

    fn volts(voltage_v: f64) -> Reading {
        Reading { voltage_v: Some(voltage_v), ..Reading::default() }
    }

    fn settled_at(voltage_v: f64) -> GlitchFilter {
        let mut filter = GlitchFilter::default();
        let votes = [(); 3].map(|()| filter.check(&volts(voltage_v)));
        assert_eq!(votes, [ReadAgain, ReadAgain, Accepted { refuted: 0 }]);
        filter.end_sample();
        filter
    }

    #[test]
    fn a_steady_figure_is_read_once() {
        assert_eq!(settled_at(4.0).check(&volts(3.99)), Accepted { refuted: 0 });
    }

    #[test]
    fn a_real_step_is_believed_within_the_same_sample() {
        let mut filter = settled_at(4.17);
        let votes = [3.85, 3.86, 3.84].map(|v| filter.check(&volts(v)));
        assert_eq!(votes, [ReadAgain, ReadAgain, Accepted { refuted: 0 }]);
    }

    #[test]
    fn a_spike_is_refuted_and_raises_the_votes_needed() {
        let mut filter = settled_at(4.0);
        assert_eq!(
            [0.02, 4.0].map(|v| filter.check(&volts(v))),
            [ReadAgain, Accepted { refuted: 1 }]
        );
        filter.end_sample();
        assert!((0..5).all(|_| filter.check(&volts(0.02)) == ReadAgain));
    }

    #[test]
    fn a_figure_that_never_repeats_fails_the_try() {
        let mut filter = settled_at(4.0);
        let last = (0..13).map(|n| filter.check(&volts(5.0 + f64::from(n)))).last();
        assert_eq!(last, Some(Unsteady("voltage")));
    }

    #[test]
    fn impossible_figures_are_refused_from_any_driver() {
        let charge = |soc| Reading { soc_percent: Some(soc), ..Reading::default() };
        let cells = Reading { cell_voltages_v: vec![4.0, f64::NAN], ..Reading::default() };
        for reading in [charge(255.21), charge(-1.0), volts(f64::INFINITY), volts(-4.0), cells] {
            assert!(check_ranges(&reading).is_err(), "{reading:?}");
        }
        assert_eq!(check_ranges(&charge(106.0)), Ok(()));
    }
}
