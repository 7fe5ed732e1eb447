//! An axis with round numbers on it.

/// About how many steps an axis has.
const STEPS: f64 = 5.0;

pub struct Axis {
    low: f64,
    step: f64,
    steps: u32,
}

impl Axis {
    pub fn covering(values: impl Iterator<Item = f64>) -> Self {
        let widen = |(least, most): (f64, f64), value: f64| (least.min(value), most.max(value));
        let (least, most) = values.fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        let (least, most) = if least <= most { (least, most) } else { (0.0, 1.0) };
        let rough = (most - least).max(0.01) / STEPS;
        let decade = 10_f64.powf(rough.log10().floor());
        let mut round_steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
        let step = round_steps.find(|&step| step >= 0.75 * rough).unwrap_or(10.0 * decade);
        // The margin keeps a rounding error from adding a step.
        let low = (least / step + 1e-9).floor() * step;
        Self { low, step, steps: ((most - low) / step - 1e-9).ceil().clamp(1.0, 20.0) as u32 }
    }

    /// 0 at the axis's start, and 1 at its end.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.step * f64::from(self.steps))
    }

    /// Each tick's value and text.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10() - 1e-9).ceil().max(0.0) as usize;
        let values = (0..=self.steps).map(|index| self.low + self.step * f64::from(index));
        values.map(move |value| (value, format!("{value:.decimals$}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        for (values, ticks) in [
            (&[0.0, 100.0][..], "0 20 40 60 80 100"),
            (&[3.44, 4.15], "3.4 3.6 3.8 4.0 4.2"),
            (&[4.0, 4.0], "4.000 4.002"),
            (&[], "0.0 0.2 0.4 0.6 0.8 1.0"),
        ] {
            let axis = Axis::covering(values.iter().copied());
            assert_eq!(axis.ticks().map(|(_, text)| text).collect::<Vec<_>>().join(" "), ticks);
        }
    }
}
