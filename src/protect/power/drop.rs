//! Whether a cell's voltage has dropped since the signals last changed.
//!
//! A load pulls the voltage down at once, so this confirms a signal's claim of an outage within
//! seconds. It never makes an outage by itself, since a charger that stops does the same.

const SMOOTHING_S: f64 = 5.0;
/// A change counts from this many standard deviations of the smoothed voltage, within these
/// limits. The least is three steps of a 12-bit gauge.
const MARGIN_SIGMAS: f64 = 6.0;
const MIN_MARGIN_V: f64 = 0.004;
const MAX_MARGIN_V: f64 = 0.045;
/// The mean size of a second difference of white noise, in standard deviations.
const SECOND_DIFFERENCE_SIGMAS: f64 = 1.95;
const NOISE_MEMORY_SAMPLES: f64 = 30.0;
/// A drop this large, this soon after the signals changed, is the load coming on.
const SAG_V: f64 = 0.008;
const SAG_WITHIN_S: f64 = 35.0;
/// A lesser or later drop may be the end of a charge. It counts only while each new low follows
/// the last within this.
const NEW_LOW_WITHIN_S: f64 = 240.0;
/// A voltage this far above its recent peak may be a charger's, so the drop must be shown again.
const NEW_PEAK_V: f64 = 0.03;

#[derive(Clone, Copy, PartialEq)]
pub enum Movement {
    /// It dropped just as the signals changed, and is still down.
    Sagged,
    /// It has gone down ever since.
    Sinking,
    Risen,
    /// None of those, but it has not been watched for long.
    NotYet,
    /// None of those, and no new low has come for a long time.
    Stalled,
}

#[derive(Default)]
pub struct VoltageDrop {
    /// The last sample's time.
    time_s: f64,
    /// The last two voltages, newest first.
    last_v: [Option<f64>; 2],
    first_s: Option<f64>,
    /// When a sample last differed from the one before it.
    varied_s: Option<f64>,
    smooth_v: Option<f64>,
    /// The smoothed voltage before any drain that is not yet confirmed.
    baseline_v: Option<f64>,
    samples: f64,
    sigma_v: f64,
    margin_v: f64,
    reference: Reference,
    /// The previous reference. It is used again if mains returns only briefly.
    interrupted: Reference,
}

/// What the voltage is compared with.
#[derive(Clone, Copy, Default)]
struct Reference {
    since_s: f64,
    volts: Option<f64>,
    has_baseline: bool,
    has_sagged: bool,
    /// The latest new low, or else the reference itself.
    low_s: f64,
    low_v: f64,
}

impl Reference {
    fn set(&mut self, now_s: f64, volts: Option<f64>) {
        (self.volts, self.has_sagged) = (volts, false);
        (self.low_s, self.low_v) = (now_s, volts.unwrap_or_default());
    }
}

impl VoltageDrop {
    /// Measures from the voltage as it was before the sample at `now_s`.
    pub fn restart(&mut self, now_s: f64) {
        self.interrupted = self.reference;
        self.reference.set(now_s, self.baseline_v);
        (self.reference.since_s, self.reference.has_baseline) = (now_s, self.baseline_v.is_some());
    }

    /// Undoes the last restart.
    pub fn resume(&mut self) {
        self.reference = self.interrupted;
    }

    pub fn add(&mut self, now_s: f64, volts: f64, recent_peak_v: Option<f64>, in_drain: bool) {
        let smooth_v = self.smooth(now_s, volts);
        if !in_drain {
            self.baseline_v = Some(smooth_v);
        }
        let reference = &mut self.reference;
        let age_s = now_s - reference.since_s;
        let is_settling = !reference.has_baseline && age_s < SMOOTHING_S;
        let is_new_peak = recent_peak_v
            .zip(reference.volts)
            .is_some_and(|(peak_v, then_v)| smooth_v > peak_v + NEW_PEAK_V && then_v > peak_v);
        if is_settling || is_new_peak || reference.volts.is_none() {
            reference.set(now_s, Some(smooth_v));
        }
        if smooth_v < reference.low_v - self.margin_v && now_s - reference.low_s <= NEW_LOW_WITHIN_S
        {
            (reference.low_s, reference.low_v) = (now_s, smooth_v);
        }
        let drop_v = reference.volts.map_or(0.0, |then_v| then_v - smooth_v);
        reference.has_sagged |=
            reference.has_baseline && age_s <= SAG_WITHIN_S && drop_v >= SAG_V.max(self.margin_v);
    }

    pub fn baseline_v(&self) -> Option<f64> {
        self.baseline_v
    }

    pub fn since_s(&self) -> f64 {
        self.reference.since_s
    }

    /// Whether the voltage was seen before the signals changed, so that a step would have shown.
    pub fn has_baseline(&self) -> bool {
        self.reference.has_baseline
    }

    pub fn watched_for_s(&self, now_s: f64) -> f64 {
        self.first_s.map_or(0.0, |first_s| now_s - first_s)
    }

    pub fn movement(&self) -> Movement {
        let is_recent = self.time_s - self.reference.low_s <= NEW_LOW_WITHIN_S;
        match (self.is_down(), is_recent) {
            (true, _) if self.reference.has_sagged => Movement::Sagged,
            (true, true) => Movement::Sinking,
            _ if self.change_v() > self.margin_v => Movement::Risen,
            (_, true) => Movement::NotYet,
            (_, false) => Movement::Stalled,
        }
    }

    /// Whether the voltage is under its reference at all, however it got there.
    pub fn is_down(&self) -> bool {
        self.change_v() < -self.margin_v
    }

    /// Whether any sample after `time_s` has differed from the one before it.
    pub fn has_varied_since(&self, time_s: f64) -> bool {
        self.varied_s.is_some_and(|varied_s| varied_s > time_s)
    }

    fn change_v(&self) -> f64 {
        self.smooth_v.zip(self.reference.volts).map_or(0.0, |(now_v, then_v)| now_v - then_v)
    }

    /// Takes a sample into the smoothed voltage, which it returns, and into the margin for noise.
    fn smooth(&mut self, now_s: f64, volts: f64) -> f64 {
        self.samples += 1.0;
        self.first_s.get_or_insert(now_s);
        let alpha = (1.0 - ((self.time_s - now_s) / SMOOTHING_S).exp()).max(1.0 / self.samples);
        if let [Some(old_v), Some(older_v)] = self.last_v {
            let sigma_v = (volts - 2.0 * old_v + older_v).abs() / SECOND_DIFFERENCE_SIGMAS;
            // Capped, so that one real step does not pass for noise.
            let sigma_v = sigma_v.min(3.0 * self.sigma_v + MIN_MARGIN_V);
            self.sigma_v +=
                (sigma_v - self.sigma_v) / (self.samples - 2.0).min(NOISE_MEMORY_SAMPLES);
        }
        let smooth_sigma_v = self.sigma_v * (alpha / (2.0 - alpha)).sqrt();
        self.margin_v = (MARGIN_SIGMAS * smooth_sigma_v).clamp(MIN_MARGIN_V, MAX_MARGIN_V);
        if self.last_v[0].is_some_and(|last_v| last_v != volts) {
            self.varied_s = Some(now_s);
        }
        (self.time_s, self.last_v) = (now_s, [Some(volts), self.last_v[0]]);
        *self.smooth_v.insert(self.smooth_v.map_or(volts, |old_v| old_v + alpha * (volts - old_v)))
    }
}
