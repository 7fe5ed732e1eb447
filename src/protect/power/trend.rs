//! Which way a cell's voltage goes over minutes: the evidence that needs no other signal.
//!
//! The recent past is cut into four equal spans, which gives three changes. A single step, such as
//! a change of load, shows in at most two of them. A cell that relaxes after a step shows in all
//! three, but dies away. So only charge that flows makes a third change as large as the second.
//! Spans of about two minutes are tried first, and then longer ones, which tolerate more noise.

use std::collections::VecDeque;

use crate::model::battery::Battery;
use crate::model::measurement::{CellLevel, Measurement};

/// Samples are averaged over blocks this long, so that the sampling rate does not sway the trend.
const BLOCK_S: f64 = 15.0;
const MAX_BLOCKS: usize = 288;
const MIN_SPAN_S: f64 = 135.0;
/// A change counts from this many standard deviations, and from one step of a 12-bit gauge.
const CHANGE_SIGMAS: f64 = 2.0;
const MIN_CHANGE_V: f64 = 0.0015;
/// Noise is judged on this many blocks. With fewer than `FEW_BLOCKS`, it is taken as at least this.
const NOISE_BLOCKS: usize = 64;
const FEW_BLOCKS: usize = 12;
const ASSUMED_SIGMA_V: f64 = 0.0015;
/// The median size of a second difference of white noise, in standard deviations.
const SECOND_DIFFERENCE_SIGMAS: f64 = 1.65;
/// Relaxation fades with a time constant of 10 minutes or less, so what fades more slowly than
/// this is charge. Over long spans the last change must still be this share of the one before.
const RELAXATION_S: f64 = 900.0;
const MIN_SHARE_KEPT: f64 = 0.75;
/// Some minutes after a charger has stopped, a cell relaxes more slowly than this. A slower change
/// must clear the share by more standard deviations, and by what a gauge's rounding can add.
const RELAXATION_V_PER_HOUR: f64 = 0.12;
const SLOW_CHANGE_SIGMAS: f64 = 3.0;
const ROUNDING_V: f64 = 0.0005;

/// A host empties its pack in less than this; anything slower is a board's standby drain. Where
/// the capacity is known, a pack too small to last so long under the lightest host lowers it.
const SLOWEST_HOST_HOURS: f64 = 60.0;
const SLOWEST_ON_A_SMALL_PACK_HOURS: f64 = 20.0;
/// Half of what an idle Pi Zero draws from one cell.
const LIGHTEST_HOST_MA: f64 = 55.0;
/// Cells differ most at the knee, so the expected slope is capped, in volts for a whole capacity.
const STEEPEST_SLOPE_V: f64 = 8.0;
/// A pack that has just been filled loses up to this much on mains, as steeply as the second
/// figure.
const SETTLING_V: f64 = 0.06;
const SETTLING_SLOPE_V: f64 = 12.0;
/// If a current shrinks to this share across a window, its shrinking sag can fake a trend.
const EASED_SHARE: f64 = 0.85;
const MIN_CURRENT_A: f64 = 0.05;

/// A voltage is steady if it falls more slowly than a discharge of this length would make it,
/// over spans that are long enough to show a discharge of the second length.
const STEADY_HOURS: f64 = 200.0;
const STEADY_RESOLVES_HOURS: f64 = 30.0;
/// The shortest such span, and the same once a load has been seen to come on. On the plateau near
/// full, a real pack under a Pi has lost only 10 mV in an hour.
const STEADY_SPAN_S: f64 = 400.0;
const STEADY_SPAN_UNDER_LOAD_S: f64 = 900.0;

/// The peak is that of the last five minutes, without the very last.
const PEAK_FROM_S: f64 = 300.0;
const PEAK_UNTIL_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Falling,
    /// Falling, unless noise or a drifting percentage hides a relaxation.
    ProbablyFalling,
    Rising,
    Steady,
}

#[derive(Clone, Copy, Debug)]
pub struct Trend {
    pub direction: Direction,
    /// The oldest evidence.
    pub from_s: f64,
    /// The movement had begun by then.
    pub since_s: f64,
}

#[derive(Clone, Copy)]
struct Block {
    /// The time of its last sample.
    time_s: f64,
    percent: Option<f32>,
    mean_v: f64,
    /// The mean, or 0 without a sensor.
    amps: f32,
}

#[derive(Default)]
struct Sums {
    samples: f64,
    volts: f64,
    amps: f64,
}

/// The three changes across some blocks. A fall is positive.
struct Window {
    span_s: f64,
    falls_v: [f64; 3],
    falls_percent: Option<[f64; 3]>,
    /// From the third span to the very last blocks. A long span is slow to show a turn.
    latest_fall_v: f64,
    second_span_v: f64,
    /// The mean current of the first span and of the last.
    amps: [f64; 2],
    /// The standard deviation of a change.
    sigma_v: f64,
}

pub struct VoltageTrend {
    slowest_host_hours: f64,
    full_v: f64,
    /// Oldest first.
    blocks: VecDeque<Block>,
    /// The sums of the block being filled.
    open: Sums,
    current: Option<Trend>,
}

impl VoltageTrend {
    pub fn new(battery: &Battery) -> Self {
        let cells = f64::from(battery.cells_in_series.unwrap_or(1));
        let hours = battery.capacity_mah.map_or(f64::MAX, |mah| mah * cells / LIGHTEST_HOST_MA);
        Self {
            slowest_host_hours: hours.clamp(SLOWEST_ON_A_SMALL_PACK_HOURS, SLOWEST_HOST_HOURS),
            full_v: battery.full_cell_volts(),
            blocks: VecDeque::with_capacity(MAX_BLOCKS),
            open: Sums::default(),
            current: None,
        }
    }

    pub fn clear(&mut self) {
        self.blocks.clear();
        (self.open, self.current) = Default::default();
    }

    pub fn add(
        &mut self,
        measured: &Measurement,
        cell: CellLevel,
        under_load: bool,
    ) -> Option<Trend> {
        let time_s = measured.time_s;
        self.open.samples += 1.0;
        self.open.volts += cell.mean_v;
        self.open.amps += measured.amps.unwrap_or(0.0);
        // The margin keeps an interval that runs a little short from making double blocks.
        if self.blocks.back().is_none_or(|last| time_s - last.time_s >= 0.98 * BLOCK_S) {
            let Sums { samples, volts, amps } = std::mem::take(&mut self.open);
            if self.blocks.len() == MAX_BLOCKS {
                self.blocks.pop_front();
            }
            self.blocks.push_back(Block {
                time_s,
                mean_v: volts / samples,
                percent: measured.percent.map(|percent| percent as f32),
                amps: (amps / samples) as f32,
            });
            self.blocks.make_contiguous();
            self.current = self.find(cell.ocv_slope_v.min(STEEPEST_SLOPE_V), under_load);
        }
        self.current
    }

    /// Leaves out the blocks that began before `since_s`.
    pub fn recent_peak_v(&self, since_s: f64, now_s: f64) -> Option<f64> {
        let mut older = self.blocks.iter().rev().skip_while(|it| now_s - it.time_s < PEAK_UNTIL_S);
        let counts = |block: &&Block| block.time_s >= since_s + BLOCK_S;
        let newest = older.next().filter(counts)?;
        let recent = older.take_while(|it| now_s - it.time_s <= PEAK_FROM_S).filter(counts);
        Some(recent.map(|block| block.mean_v).fold(newest.mean_v, f64::max))
    }

    fn find(&self, ocv_slope_v: f64, under_load: bool) -> Option<Trend> {
        let (blocks, _) = self.blocks.as_slices();
        let [first, .., last] = blocks else { return None };
        let block_s = (last.time_s - first.time_s) / (blocks.len() - 1) as f64;
        let sigma_v = noise_v(&blocks[blocks.len().saturating_sub(NOISE_BLOCKS)..]);
        let shortest = ((MIN_SPAN_S / block_s).round() as usize).max(1);
        let lengths = std::iter::successors(Some(shortest), |length| Some(2 * length));
        let found = lengths.take_while(|length| 4 * length <= blocks.len()).filter_map(|length| {
            let blocks = &blocks[blocks.len() - 4 * length..];
            let direction =
                self.direction(&Window::of(blocks, sigma_v), ocv_slope_v, under_load)?;
            Some(Trend {
                direction,
                from_s: blocks[0].time_s,
                since_s: blocks[2 * length - 1].time_s,
            })
        });
        found.min_by_key(|trend| trend.direction == Direction::ProbablyFalling)
    }

    fn direction(&self, window: &Window, ocv_slope_v: f64, under_load: bool) -> Option<Direction> {
        let span_hours = window.span_s / 3600.0;
        let is_settling = window.second_span_v > self.full_v - SETTLING_V;
        let falling_slope_v = if is_settling { SETTLING_SLOPE_V } else { ocv_slope_v };
        let least_v = |slope_v: f64| slope_v * span_hours / self.slowest_host_hours;
        let percent_falls = |an_hour: f64| {
            let all_fall = |falls: [f64; 3]| falls.iter().all(|&it| it >= an_hour * span_hours);
            !is_settling && window.falls_percent.is_some_and(all_fall)
        };
        let total_fall_v: f64 = window.falls_v.iter().sum();
        let least_span_s = if under_load { STEADY_SPAN_UNDER_LOAD_S } else { STEADY_SPAN_S };

        if window.is_load_change() {
            None
        } else if window.surely_moves(1.0, least_v(falling_slope_v)) {
            Some(Direction::Falling)
        } else if window.surely_moves(-1.0, least_v(ocv_slope_v)) {
            Some(Direction::Rising)
        } else if window.moves(1.0, least_v(falling_slope_v), MIN_SHARE_KEPT, 0.0)
            || percent_falls(100.0 / self.slowest_host_hours)
                && total_fall_v.min(window.latest_fall_v + MIN_CHANGE_V) >= MIN_CHANGE_V
        {
            // A falling percentage confirms a voltage that is too noisy to be sure of.
            Some(Direction::ProbablyFalling)
        } else {
            let is_steady = window.span_s >= least_span_s
                && window.is_steady(ocv_slope_v * span_hours)
                && !percent_falls(100.0 / STEADY_HOURS);
            is_steady.then_some(Direction::Steady)
        }
    }
}

impl Window {
    fn of(blocks: &[Block], block_sigma_v: f64) -> Self {
        let length = blocks.len() / 4;
        let spans: [_; 4] = std::array::from_fn(|at| &blocks[at * length..][..length]);
        let ends = spans.map(|span| span[length - 1]);
        let falls = |of: [f64; 4]| std::array::from_fn(|at| of[at] - of[at + 1]);
        let levels_v = spans.map(level_v);
        let has_percent = ends.iter().all(|end| end.percent.is_some());
        Self {
            span_s: (ends[3].time_s - ends[0].time_s) / 3.0,
            falls_v: falls(levels_v),
            falls_percent: has_percent
                .then(|| falls(ends.map(|end| end.percent.unwrap_or_default().into()))),
            latest_fall_v: levels_v[2] - level_v(&blocks[blocks.len() - length.min(2)..]),
            second_span_v: levels_v[1],
            amps: [spans[0], spans[3]]
                .map(|span| span.iter().map(|it| f64::from(it.amps)).sum::<f64>() / length as f64),
            sigma_v: block_sigma_v * (2.0 / length as f64).sqrt(),
        }
    }

    /// The least change that is not noise.
    fn resolution_v(&self) -> f64 {
        (CHANGE_SIGMAS * self.sigma_v).max(MIN_CHANGE_V)
    }

    /// `sign` is 1 for a fall and -1 for a rise. The third change must keep `share` of the second.
    fn moves(&self, sign: f64, least_v: f64, share: f64, margin_v: f64) -> bool {
        let changes_v = self.falls_v.map(|fall_v| sign * fall_v);
        changes_v.iter().all(|&change_v| change_v >= least_v.max(self.resolution_v()))
            && changes_v[2] >= share * changes_v[1] + margin_v
            && sign * self.latest_fall_v > 0.0
    }

    /// Whether it moves in a way that no relaxation does.
    fn surely_moves(&self, sign: f64, least_v: f64) -> bool {
        let share = (-self.span_s / RELAXATION_S).exp().max(MIN_SHARE_KEPT);
        let [first_v, _, last_v] = self.falls_v.map(f64::abs);
        if last_v >= RELAXATION_V_PER_HOUR * self.span_s / 3600.0 {
            return self.moves(sign, least_v, share, 0.0);
        }
        let margin_v = (SLOW_CHANGE_SIGMAS * self.sigma_v).max(ROUNDING_V);
        self.moves(sign, least_v, share, margin_v) && last_v >= share * share * first_v + margin_v
    }

    /// Whether a load that creeps up on mains, or eases off on battery, explains the voltage. The
    /// percentage then goes the other way, or the current shrinks.
    fn is_load_change(&self) -> bool {
        let sign = self.falls_v.iter().sum::<f64>().signum();
        let least_percent = 100.0 / SLOWEST_HOST_HOURS * self.span_s / 3600.0;
        let opposes = |falls: [f64; 3]| -sign * falls.iter().sum::<f64>() >= 3.0 * least_percent;
        let [first_a, last_a] = self.amps.map(|amps| sign * amps);
        self.falls_percent.is_some_and(opposes)
            || last_a > MIN_CURRENT_A && last_a < EASED_SHARE * first_a
    }

    /// `hourly_fall_v` is the change that a discharge of one hour would make.
    fn is_steady(&self, hourly_fall_v: f64) -> bool {
        let (resolution_v, drift_v) = (self.resolution_v(), hourly_fall_v / STEADY_HOURS);
        resolution_v <= hourly_fall_v / STEADY_RESOLVES_HOURS
            && self.falls_v.iter().all(|&fall_v| fall_v < resolution_v.max(drift_v))
            && self.falls_v.iter().sum::<f64>() < resolution_v.max(3.0 * drift_v)
            && self.latest_fall_v < 3.0 * resolution_v
    }
}

/// The mean of some blocks without their lowest quarter. A host's bursts of load only pull the
/// voltage down, so they are left out.
fn level_v(blocks: &[Block]) -> f64 {
    let mut volts = [0.0; MAX_BLOCKS / 4];
    let volts = &mut volts[..blocks.len()];
    volts.iter_mut().zip(blocks).for_each(|(volts, block)| *volts = block.mean_v);
    volts.sort_unstable_by(f64::total_cmp);
    let kept = &volts[blocks.len() / 4..];
    kept.iter().sum::<f64>() / kept.len() as f64
}

/// The standard deviation of a block, by a median, which steps and slopes do not sway.
fn noise_v(blocks: &[Block]) -> f64 {
    let mut sizes = [0.0; NOISE_BLOCKS];
    let sizes = &mut sizes[..blocks.len().saturating_sub(2)];
    for (size, three) in sizes.iter_mut().zip(blocks.windows(3)) {
        *size = (three[0].mean_v - 2.0 * three[1].mean_v + three[2].mean_v).abs();
    }
    sizes.sort_unstable_by(f64::total_cmp);
    let sigma_v = sizes.get(sizes.len() / 2).map_or(0.0, |size| size / SECOND_DIFFERENCE_SIGMAS);
    if blocks.len() < FEW_BLOCKS { sigma_v.max(ASSUMED_SIGMA_V) } else { sigma_v }
}
