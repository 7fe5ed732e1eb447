//! What is left in the packs that carry the host, and whether that is under a limit.

use super::ShutdownConfig;
use crate::model::estimate::Forecast;
use crate::model::power::Drain;
use crate::model::snapshot::Snapshot;

/// With a silent gauge, the time that is kept back for the host to halt.
const HALT_MARGIN_S: f64 = 120.0;

/// One pack, as its latest snapshot shows it.
#[derive(Clone, Copy)]
pub struct PackStatus {
    pub drain: Drain,
    /// This outlasts a rebound of the voltage, so it serves for forecasts.
    pub is_discharging: bool,
    pub outage_since_s: Option<f64>,
    is_silent: bool,
    /// While the gauge is silent, the last that it showed, if the pack was running down then.
    reserve: Option<Reserve>,
}

#[derive(Clone, Copy)]
struct Reserve {
    time_s: f64,
    percent: Option<f64>,
    cell_v: Option<f64>,
    above_empty_v: Option<f64>,
    time_left_s: Option<f64>,
    capacity_mah: Option<f64>,
    /// When this pack is forecast to reach the floor, and the percentage limit.
    floor_at_s: Option<f64>,
    percent_limit_at_s: Option<f64>,
}

impl PackStatus {
    pub fn after(
        before: Option<Self>,
        snapshot: &Snapshot,
        config: &ShutdownConfig,
        forecast: &impl Forecast,
    ) -> Self {
        let (power, estimate) = (&snapshot.power, &snapshot.estimate);
        let at_s = |seconds: Option<f64>| Some(snapshot.time_s + seconds?);
        let shown = Reserve {
            time_s: snapshot.time_s,
            percent: estimate.soc_percent.map(|percent| power.credible_percent(percent)),
            cell_v: power.cell_v,
            above_empty_v: power.above_empty_v,
            time_left_s: estimate.time_to_empty_s.map(|left_s| power.credible_time_left_s(left_s)),
            capacity_mah: estimate.full_capacity_mah.or(estimate.design_capacity_mah),
            floor_at_s: at_s(config.below_cell_volts.and_then(|it| forecast.until_cell_volts(it))),
            percent_limit_at_s: at_s(
                config.below_percent.and_then(|it| forecast.until_percent(it)),
            ),
        };
        let last = before.filter(|before| before.drain != Drain::No).and_then(|it| it.reserve);
        Self {
            drain: power.drain,
            is_discharging: power.discharging == Some(true),
            outage_since_s: power.outage_since_s,
            is_silent: !snapshot.is_up(),
            reserve: if snapshot.is_up() { Some(shown) } else { last },
        }
    }

    pub fn is_up(&self) -> bool {
        !self.is_silent
    }

    /// A silent gauge's last estimate runs down in a straight line to empty.
    fn reserve_at(&self, now_s: f64) -> Option<Reserve> {
        let last = self.reserve?;
        let Some(then_s) = last.time_left_s.filter(|_| self.is_silent) else { return Some(last) };
        let left_s = (then_s - (now_s - last.time_s)).max(0.0);
        let share = left_s / then_s.max(1.0);
        let fall_v = last.above_empty_v.map_or(0.0, |volts| volts.max(0.0) * (1.0 - share));
        Some(Reserve {
            percent: last.percent.map(|percent| percent * share),
            cell_v: last.cell_v.map(|volts| volts - fall_v),
            time_left_s: Some(left_s),
            ..last
        })
    }
}

/// Why `packs` are too low to go on, if they are. The floor protects each pack that `is_used`.
/// Charge and time left are those of all the packs together.
pub fn too_low(
    config: &ShutdownConfig,
    packs: impl Iterator<Item = PackStatus> + Clone,
    is_used: impl Fn(&PackStatus) -> bool,
    now_s: f64,
) -> Option<String> {
    let used_packs = packs.clone().filter(|pack| pack.reserve.is_some() && is_used(pack));
    let is_silent = used_packs.clone().map(|pack| pack.is_silent).reduce(|a, b| a || b)?;
    let used = used_packs.clone().filter_map(|pack| pack.reserve_at(now_s));

    let time_left_s = time_left_s(packs.clone(), &is_used, now_s);

    let floor = || {
        // A laptop may call every pack "discharging". One that is not seen to fall counts only if
        // all the others are as low.
        let falling = used_packs.clone().filter(|pack| pack.drain == Drain::Shown);
        let best_v = used.clone().filter_map(|it| it.cell_v).reduce(f64::max);
        let lowest_v =
            falling.filter_map(|pack| pack.reserve?.cell_v).chain(best_v).reduce(f64::min);
        let (volts, floor) = below(lowest_v, config.below_cell_volts)?;
        Some(format!("a cell is at {volts:.3} V, below {floor} V"))
    };
    let percent = || {
        let (percent, limit) = below(self::percent(packs.clone(), now_s), config.below_percent)?;
        Some(format!("the charge is {percent:.1} %, below {limit} %"))
    };
    let time = || {
        let limit = config.below_time_to_empty?;
        let (left_s, _) = below(time_left_s, Some(limit.as_secs_f64()))?;
        Some(format!("the time to empty is {left_s:.0} s, below {limit}"))
    };
    let reason = floor().or_else(percent).or_else(time);
    if !is_silent {
        return reason;
    }
    let nearly_over = below(time_left_s, Some(config.hold.as_secs_f64() + HALT_MARGIN_S));
    let reason = reason.or_else(|| nearly_over.map(|_| "the pack is about to run out".into()))?;
    Some(format!("the gauge is silent, and by its last estimate {reason}"))
}

/// When the first of the limits on voltage, charge and time left is forecast to be reached.
pub fn low_at_s(
    config: &ShutdownConfig,
    packs: impl Iterator<Item = PackStatus> + Clone,
    is_used: impl Fn(&PackStatus) -> bool,
    now_s: f64,
) -> Option<f64> {
    let left_s = time_left_s(packs.clone(), &is_used, now_s)?;
    let before_the_end = |margin_s: f64| now_s + left_s - margin_s;
    let by_time = config.below_time_to_empty.map(|limit| before_the_end(limit.as_secs_f64()));
    let used = packs.clone().filter(&is_used);
    let by_silence = used
        .clone()
        .any(|pack| pack.is_silent)
        .then(|| before_the_end(config.hold.as_secs_f64() + HALT_MARGIN_S));
    let by_levels = match used.filter_map(|pack| pack.reserve).next() {
        Some(only) if packs.clone().count() == 1 => [only.floor_at_s, only.percent_limit_at_s],
        // Which pack goes next is the firmware's choice, so these are straight lines to the end.
        _ => {
            let share =
                config.below_percent.zip(percent(packs, now_s)).map(|(limit, now)| limit / now);
            [
                config.below_cell_volts.map(|_| before_the_end(0.0)),
                share.map(|it| before_the_end(it * left_s)),
            ]
        }
    };
    by_levels.into_iter().chain([by_time, by_silence]).flatten().reduce(f64::min)
}

/// The packs that rest will last in proportion to their charge.
fn time_left_s(
    packs: impl Iterator<Item = PackStatus> + Clone,
    is_used: impl Fn(&PackStatus) -> bool,
    now_s: f64,
) -> Option<f64> {
    let (left, _) = charge(packs.clone(), |_| true, now_s);
    let (in_use, _) = charge(packs.clone(), &is_used, now_s);
    let stretch = if left > in_use { left / in_use } else { 1.0 };
    let times_s = packs.filter(is_used).filter_map(|pack| pack.reserve_at(now_s)?.time_left_s);
    times_s.reduce(f64::max).map(|left_s| left_s * stretch)
}

pub fn percent(packs: impl Iterator<Item = PackStatus> + Clone, now_s: f64) -> Option<f64> {
    let (left, whole) = charge(packs, |_| true, now_s);
    (whole > 0.0).then(|| left / whole)
}

/// The sum of percentage times size over the packs that `counts` picks, and the sum of their sizes.
/// If any pack's size is unknown, all count alike.
fn charge(
    packs: impl Iterator<Item = PackStatus> + Clone,
    counts: impl Fn(&PackStatus) -> bool,
    now_s: f64,
) -> (f64, f64) {
    let mut known = packs.clone().filter_map(|pack| pack.reserve).filter(|it| it.percent.is_some());
    let by_size = known.all(|it| it.capacity_mah.is_some_and(|mah| mah > 0.0));
    let share = |pack: PackStatus| {
        let reserve = pack.reserve_at(now_s)?;
        let size = reserve.capacity_mah.filter(|_| by_size).unwrap_or(1.0);
        Some((reserve.percent? * size, size))
    };
    packs.filter(counts).filter_map(share).fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1))
}

fn below(value: Option<f64>, limit: Option<f64>) -> Option<(f64, f64)> {
    value.zip(limit).filter(|(value, limit)| value < limit)
}
