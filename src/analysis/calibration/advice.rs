//! The next RCOMP to try.
//!
//! Maxim publishes no rule. The rule of thumb is to lower RCOMP by 2 when the gauge still shows
//! charge at cut-off, and to raise it when the gauge runs out early. No source confirms its
//! direction or its step, so it is used only until two values have been measured.

/// At power-on, on every MAX1704x.
pub const DEFAULT_RCOMP: u8 = 0x97;
/// In percentage points: what the gauge should read at cut-off, and the largest good error.
const TARGET_POINTS: f64 = 1.0;
const TOLERANCE_POINTS: f64 = 3.0;
const RULE_OF_THUMB_STEP: f64 = 2.0;
/// Discharges that differ by less than this may differ by chance.
const NOISE_POINTS: f64 = 1.0;
/// The furthest that advice goes beyond the values tried.
const MAX_EXTRAPOLATION: f64 = 16.0;

#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub rcomp: u8,
    /// The gauge's percentage at cut-off; negative where it ran out early.
    pub error_points: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accuracy {
    Good,
    /// It showed charge when the host stopped.
    Optimistic,
    /// It showed empty long before the host stopped.
    Pessimistic,
}

impl Accuracy {
    pub fn of(error_points: f64) -> Self {
        if error_points.abs() <= TOLERANCE_POINTS {
            Self::Good
        } else if error_points > 0.0 {
            Self::Optimistic
        } else {
            Self::Pessimistic
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advice {
    pub rcomp: u8,
    pub basis: Basis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// This value was measured, and is good.
    Measured,
    RuleOfThumb,
    /// Between two values whose errors have opposite signs.
    Interpolated(u8, u8),
    /// Along the line through two values whose errors have the same sign.
    Extrapolated(u8, u8),
    /// The values tried made no clear difference, so this is further in the rule's direction.
    Probe,
    /// Nothing new is left to try: this is the best that was measured.
    Exhausted,
}

/// `None` without trials.
pub fn advise(trials: &[Trial]) -> Option<Advice> {
    let trials = merge_repeats(trials);
    let miss = |trial: &&Trial| (trial.error_points - TARGET_POINTS).abs();
    let good = trials.iter().filter(|trial| Accuracy::of(trial.error_points) == Accuracy::Good);
    if let Some(best) = good.min_by(|a, b| miss(a).total_cmp(&miss(b))) {
        return Some(Advice { rcomp: best.rcomp, basis: Basis::Measured });
    }
    let best = trials.iter().min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
    let (low, high) = (trials.first()?, trials.last()?);
    let (least, most) =
        (f64::from(low.rcomp) - MAX_EXTRAPOLATION, f64::from(high.rcomp) + MAX_EXTRAPOLATION);
    let straddling = trials.windows(2).find(|two| two[0].error_points * two[1].error_points < 0.0);
    let (rcomp, basis) = if let Some([a, b]) = straddling {
        (on_target(a, b), Basis::Interpolated(a.rcomp, b.rcomp))
    } else if trials.len() == 1 {
        (f64::from(best.rcomp) - RULE_OF_THUMB_STEP.copysign(best.error_points), Basis::RuleOfThumb)
    } else if (high.error_points - low.error_points).abs() < NOISE_POINTS {
        (if best.error_points > 0.0 { least } else { most }, Basis::Probe)
    } else {
        (on_target(low, high).clamp(least, most), Basis::Extrapolated(low.rcomp, high.rcomp))
    };
    // The cast stops at 0 and 255.
    let rcomp = rcomp.round() as u8;
    Some(match trials.iter().any(|trial| trial.rcomp == rcomp) {
        true => Advice { rcomp: best.rcomp, basis: Basis::Exhausted },
        false => Advice { rcomp, basis },
    })
}

/// One trial for each RCOMP, with the mean error, in rising order.
fn merge_repeats(trials: &[Trial]) -> Vec<Trial> {
    let mut trials = trials.to_vec();
    trials.sort_by_key(|trial| trial.rcomp);
    let mean = |same: &[Trial]| Trial {
        rcomp: same[0].rcomp,
        error_points: same.iter().map(|trial| trial.error_points).sum::<f64>() / same.len() as f64,
    };
    trials.chunk_by(|a, b| a.rcomp == b.rcomp).map(mean).collect()
}

/// Where the line through two trials meets the target.
fn on_target(a: &Trial, b: &Trial) -> f64 {
    let share = (TARGET_POINTS - a.error_points) / (b.error_points - a.error_points);
    f64::from(a.rcomp) + share * (f64::from(b.rcomp) - f64::from(a.rcomp))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advice(trials: &[(u8, f64)]) -> (u8, Basis) {
        let trial = |&(rcomp, error_points)| Trial { rcomp, error_points };
        let advice = advise(&trials.iter().map(trial).collect::<Vec<_>>()).unwrap();
        (advice.rcomp, advice.basis)
    }

    #[test]
    fn one_value_gives_the_rule_of_thumb() {
        assert_eq!(advice(&[(0x97, 12.0)]), (0x95, Basis::RuleOfThumb));
        assert_eq!(advice(&[(0x97, -12.0), (0x97, -8.0)]), (0x99, Basis::RuleOfThumb));
    }

    #[test]
    fn a_good_value_is_kept() {
        assert_eq!(advice(&[(150, 12.0), (130, 2.9), (125, 0.5)]), (125, Basis::Measured));
    }

    #[test]
    fn opposite_errors_are_interpolated_whichever_way_rcomp_works() {
        assert_eq!(advice(&[(150, 11.0), (110, -9.0)]), (130, Basis::Interpolated(110, 150)));
        assert_eq!(advice(&[(150, -4.0), (110, 16.0)]), (140, Basis::Interpolated(110, 150)));
    }

    #[test]
    fn measurements_outrank_the_rule_of_thumb() {
        assert_eq!(advice(&[(150, 6.0), (140, 11.0)]), (160, Basis::Extrapolated(140, 150)));
    }

    #[test]
    fn advice_never_leaps_far_beyond_what_was_tried() {
        assert_eq!(advice(&[(150, 30.0), (148, 28.9)]), (132, Basis::Extrapolated(148, 150)));
        assert_eq!(advice(&[(150, 12.0), (148, 12.3)]), (132, Basis::Probe));
    }

    #[test]
    fn the_end_of_the_range_ends_the_search() {
        assert_eq!(advice(&[(0, 9.0), (16, 14.0)]), (0, Basis::Exhausted));
        assert_eq!(advice(&[(255, -9.0)]), (255, Basis::Exhausted));
    }
}
