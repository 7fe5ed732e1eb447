//! Lengths of time, as a person says them.

const MINUTE_S: f64 = 60.0;
const HOUR_S: f64 = 3600.0;

/// In at most two units, such as `45 s`, `2 h 5 min` or `3 d 4 h`.
pub fn in_words(seconds: f64) -> String {
    let two_units = |count: u64, per_large: u64, large: &str, small: &str| match count % per_large {
        0 => format!("{} {large}", count / per_large),
        rest => format!("{} {large} {rest} {small}", count / per_large),
    };
    let count = |unit_s: f64| (seconds / unit_s).round() as u64;
    match (count(1.0), count(MINUTE_S)) {
        (seconds @ ..60, _) => format!("{seconds} s"),
        (_, minutes @ ..60) => format!("{minutes} min"),
        (_, minutes @ ..2880) => two_units(minutes, 60, "h", "min"),
        _ => two_units(count(HOUR_S), 24, "d", "h"),
    }
}

/// An estimate, with no more digits than it deserves.
pub fn rounded(seconds: f64) -> String {
    in_words((seconds / step_s(seconds)).round() * step_s(seconds))
}

/// The same for a lower bound, which rounding must not raise.
pub fn rounded_down(seconds: f64) -> String {
    in_words((seconds / step_s(seconds)).floor() * step_s(seconds))
}

fn step_s(seconds: f64) -> f64 {
    match seconds {
        ..MINUTE_S => 1.0,
        ..HOUR_S => MINUTE_S,
        ..36_000.0 => 5.0 * MINUTE_S,
        _ => HOUR_S,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_at_most_two_units() {
        let texts = [-3.0, 59.4, 59.6, 3590.0, 7500.0, 270_000.0].map(in_words);
        assert_eq!(texts, ["0 s", "59 s", "1 min", "1 h", "2 h 5 min", "3 d 3 h"]);
    }

    #[test]
    fn an_estimate_is_rounded_to_the_nearest_and_a_lower_bound_down() {
        assert_eq!([170.0, 11_330.0, 41_500.0].map(rounded), ["3 min", "3 h 10 min", "12 h"]);
        assert_eq!([170.0, 11_330.0, 41_500.0].map(rounded_down), ["2 min", "3 h 5 min", "11 h"]);
    }
}
