//! Whether a cell's voltage has dropped since the signals last changed.
//!
//! A load pulls the voltage down at once, so this bears out a claim of an outage within seconds.
//! It never makes an outage by itself, since a charger that stops does the same.

const SMOOTHING_S: f64 = 5.0;
/// A drop counts from this many standard deviations of the smoothed voltage, within these limits.
/// The least is three steps of a 12-bit gauge.
const MARGIN_SIGMAS: f64 = 6.0;
const LEAST_MARGIN_V: f64 = 0.004;
const GREATEST_MARGIN_V: f64 = 0.045;
/// The mean size of a second difference of white noise, in standard deviations.
const SECOND_DIFFERENCE_SIGMAS: f64 = 1.95;
const NOISE_MEMORY_SAMPLES: f64 = 30.0;
/// A voltage this far above its recent peak may be a charger's, so the drop must be shown again.
const NEW_PEAK_V: f64 = 0.03;
/// Any load shows within this. A later drop has some other cause, such as the end of a charge.
const SHOWS_WITHIN_S: f64 = 300.0;

#[derive(Default)]
pub struct VoltageDrop {
    /// The last sample's time, and the last two voltages, newest first.
    time_s: f64,
    last_v: [Option<f64>; 2],
    varied_s: Option<f64>,
    smooth_v: Option<f64>,
    samples: f64,
    sigma_v: f64,
    margin_v: f64,
    reference: Reference,
    /// The one before, which a flicker returns to.
    interrupted: Reference,
}

/// What the voltage is compared with.
#[derive(Clone, Copy, Default)]
struct Reference {
    since_s: f64,
    volts: Option<f64>,
    has_baseline: bool,
    /// When `volts` was set, until a drop from it has been seen in time.
    awaited_since_s: Option<f64>,
}

impl VoltageDrop {
    /// Measures from the voltage as it was before the sample at `now_s`.
    pub fn restart(&mut self, now_s: f64) {
        let reference = Reference {
            since_s: now_s,
            volts: self.smooth_v,
            has_baseline: self.smooth_v.is_some(),
            awaited_since_s: Some(now_s),
        };
        self.interrupted = std::mem::replace(&mut self.reference, reference);
    }

    /// Takes the last restart back.
    pub fn resume(&mut self) {
        self.reference = self.interrupted;
    }

    pub fn add(&mut self, now_s: f64, volts: f64, recent_peak_v: Option<f64>) {
        self.samples += 1.0;
        let alpha = (1.0 - ((self.time_s - now_s) / SMOOTHING_S).exp()).max(1.0 / self.samples);
        let smooth_v = self.smooth_v.map_or(volts, |old_v| old_v + alpha * (volts - old_v));
        self.measure_noise(volts);
        let smooth_sigma_v = self.sigma_v * (alpha / (2.0 - alpha)).sqrt();
        self.margin_v = (MARGIN_SIGMAS * smooth_sigma_v).clamp(LEAST_MARGIN_V, GREATEST_MARGIN_V);

        if self.last_v[0].is_some_and(|last_v| last_v != volts) {
            self.varied_s = Some(now_s);
        }
        let is_settling =
            !self.reference.has_baseline && now_s - self.reference.since_s < SMOOTHING_S;
        let is_new_peak = recent_peak_v.is_some_and(|peak_v| {
            smooth_v > peak_v + NEW_PEAK_V && self.reference.volts > Some(peak_v)
        });
        if is_settling || is_new_peak || self.reference.volts.is_none() {
            (self.reference.volts, self.reference.awaited_since_s) = (Some(smooth_v), Some(now_s));
        }
        (self.time_s, self.last_v) = (now_s, [Some(volts), self.last_v[0]]);
        self.smooth_v = Some(smooth_v);
        if self.has_dropped() && !self.is_overdue() {
            self.reference.awaited_since_s = None;
        }
    }

    pub fn since_s(&self) -> f64 {
        self.reference.since_s
    }

    /// Whether the voltage was seen before the signals changed, so that a step would have shown.
    pub fn has_baseline(&self) -> bool {
        self.reference.has_baseline
    }

    pub fn has_dropped(&self) -> bool {
        self.change_v() < -self.margin_v
    }

    pub fn is_overdue(&self) -> bool {
        self.reference.awaited_since_s.is_some_and(|since_s| self.time_s - since_s > SHOWS_WITHIN_S)
    }

    pub fn has_risen(&self) -> bool {
        self.change_v() > self.margin_v
    }

    /// Whether any sample after `time_s` has differed from the one before it.
    pub fn has_varied_since(&self, time_s: f64) -> bool {
        self.varied_s > Some(time_s)
    }

    fn change_v(&self) -> f64 {
        self.smooth_v.zip(self.reference.volts).map_or(0.0, |(now_v, then_v)| now_v - then_v)
    }

    fn measure_noise(&mut self, volts: f64) {
        let [Some(old_v), Some(older_v)] = self.last_v else { return };
        let sigma_v = (volts - 2.0 * old_v + older_v).abs() / SECOND_DIFFERENCE_SIGMAS;
        // Capped, so that one real step does not pass for noise.
        let sigma_v = sigma_v.min(3.0 * self.sigma_v + LEAST_MARGIN_V);
        self.sigma_v += (sigma_v - self.sigma_v) / (self.samples - 2.0).min(NOISE_MEMORY_SAMPLES);
    }
}
