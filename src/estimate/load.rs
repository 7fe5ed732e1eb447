//! The load to expect from here on.
//!
//! A bursty load needs a long mean, and a load that has changed needs a short one. So the mean
//! runs from the last change, and a change is whatever the load's own scatter cannot explain.

use super::cell::RcCurrents;
use super::smooth::{Blocks, Mean, ema_alpha, lerp};

const MEMORY_S: f64 = 7200.0;
const PEAK_MEMORY_S: f64 = 3600.0;
/// A change must last this many blocks...
const RECENT_BLOCKS: usize = 6;
/// ...and be this many standard deviations of a block, and this share of the load.
const CHANGE_DEVIATIONS: f64 = 3.0;
const CHANGE_SHARE: f64 = 0.1;
const CHANGE_S: f64 = 180.0;
/// The same for the mean of those blocks, once its usual swings are known.
const SWING_DEVIATIONS: f64 = 5.0;
const SWINGS_KNOWN_S: f64 = 900.0;
/// More scatter than this many times the usual is a single burst, or a change half seen.
const BURSTY_MOST: f64 = 2.5;

#[derive(Clone, Copy, Default)]
struct Block {
    seconds: f64,
    amps: f64,
    watts: f64,
    amps_squared: f64,
}

#[derive(Clone, Copy, Default)]
struct Spread {
    mean: Mean,
    square: Mean,
}

impl Spread {
    fn add(&mut self, value: f64, seconds: f64) {
        self.mean.add(value, seconds, MEMORY_S);
        self.square.add(value * value, seconds, MEMORY_S);
    }

    fn deviation(&self) -> f64 {
        (self.square.value - self.mean.value.powi(2)).max(0.0).sqrt()
    }

    fn relative_variance(&self) -> f64 {
        (self.deviation() / self.mean.value.max(1e-9)).powi(2)
    }
}

/// The blocks since the last change.
#[derive(Clone, Copy, Default)]
struct Stretch {
    amps: Spread,
    watts: Spread,
    amps_squared: Mean,
    /// The power over the last few blocks, and how that has varied.
    lately_w: Mean,
    swings_w: Spread,
}

impl Stretch {
    fn with<'a>(mut self, blocks: impl IntoIterator<Item = &'a Block>) -> Self {
        for block in blocks {
            self.amps.add(block.amps, block.seconds);
            self.watts.add(block.watts, block.seconds);
            self.amps_squared.add(block.amps_squared, block.seconds, MEMORY_S);
            self.lately_w.add(block.watts, block.seconds, CHANGE_S / 3.0);
            self.swings_w.add(self.lately_w.value, block.seconds);
        }
        self
    }
}

#[derive(Default)]
pub struct Load {
    blocks: Blocks<3>,
    /// Oldest first.
    recent: [Block; RECENT_BLOCKS],
    earlier: Stretch,
    latest: Block,
    peak_amps: RcCurrents,
    peak_watts: RcCurrents,
}

/// A forecast of the load.
#[derive(Clone, Copy)]
pub struct Demand {
    pub amps: f64,
    watts: f64,
    /// The current at which the average coulomb is drawn: above the mean if the load is bursty.
    pub effective_amps: f64,
    /// 1 for a constant current, 0 for a constant power.
    current_share: f64,
    /// The peak that will trip the cut-off.
    pub at_cut_off: RcCurrents,
}

impl Demand {
    pub fn amps_at(&self, volts: f64) -> f64 {
        lerp(self.watts / volts, self.amps, self.current_share)
    }
}

impl Load {
    /// Returns whether the load has just changed.
    pub fn add(&mut self, dt_s: f64, volts: f64, draw: RcCurrents) -> bool {
        let amps = draw.now_a;
        let fade = 1.0 - ema_alpha(dt_s, PEAK_MEMORY_S);
        self.peak_amps = self.peak_amps.combine(draw, |peak, now| now.max(peak * fade));
        self.peak_watts = self.peak_watts.combine(draw, |peak, now| (now * volts).max(peak * fade));
        self.latest = Block { seconds: 1.0, amps, watts: amps * volts, amps_squared: amps * amps };

        let sample = [amps, self.latest.watts, self.latest.amps_squared];
        let Some((seconds, [amps, watts, amps_squared])) = self.blocks.add(dt_s, sample) else {
            return false;
        };
        self.earlier = self.earlier.with(&self.recent[..1]);
        self.recent.rotate_left(1);
        self.recent[RECENT_BLOCKS - 1] = Block { seconds, amps, watts, amps_squared };
        let Some(first) = self.change() else { return false };
        self.recent[..first].fill(Block::default());
        self.earlier = Stretch::default();
        self.peak_amps = RcCurrents::steady(amps);
        self.peak_watts = RcCurrents::steady(watts);
        true
    }

    /// The first of the recent blocks at a new level, if they are at one.
    fn change(&self) -> Option<usize> {
        // Long intervals make long blocks, and then fewer of them tell as much.
        let wanted = (CHANGE_S / self.recent[RECENT_BLOCKS - 1].seconds).round() as usize;
        let first = RECENT_BLOCKS - wanted.clamp(2, RECENT_BLOCKS);
        let before = self.earlier.with(&self.recent[..first]);
        let after = Stretch::default().with(&self.recent[first..]).watts;
        let old_w = before.watts.mean.value;
        let shift_w = after.mean.value - old_w;
        let least_w = CHANGE_SHARE * old_w.abs();

        // A steady load has changed when every block has. A bursty one, when their mean has.
        let scatter_w = before.watts.deviation().max(after.deviation());
        let margin_w = (CHANGE_DEVIATIONS * scatter_w).max(least_w);
        let moved = |block: &Block| (block.watts - old_w) * shift_w.signum() > margin_w;
        let every_block = before.watts.mean.weight > 0.0 && self.recent[first..].iter().all(moved);
        let swing_w = SWING_DEVIATIONS * before.swings_w.deviation();
        let their_mean = before.watts.mean.weight > SWINGS_KNOWN_S
            && scatter_w < BURSTY_MOST * before.watts.deviation()
            && shift_w.abs() > swing_w.max(3.0 * least_w);
        (every_block || their_mean).then_some(first)
    }

    pub fn demand(&self, empty_v: f64) -> Demand {
        let mut all = self.earlier.with(&self.recent);
        if all.amps.mean.weight == 0.0 {
            all = all.with([&self.latest]);
        }
        let (amps, watts) = (all.amps.mean.value, all.watts.mean.value);
        // A converter draws constant power, so the current must prove itself the steadier.
        let steadiness =
            (all.amps.relative_variance() + 1e-9) / (all.watts.relative_variance() + 1e-9);
        let current_share = (1.0 - 2.0 * steadiness).max(0.0);
        let peak = |watts: f64, amps: f64| lerp(watts / empty_v, amps, current_share);
        Demand {
            amps,
            watts,
            effective_amps: all.amps_squared.value
                / amps.max(0.1 * all.amps_squared.value.sqrt()).max(1e-9),
            current_share,
            at_cut_off: self.peak_watts.combine(self.peak_amps, peak),
        }
    }
}
