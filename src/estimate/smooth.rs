//! Small statistical tools. The averages work for any spacing of samples.

/// How far a first-order lag moves towards its input in `dt_s`.
pub fn ema_alpha(dt_s: f64, time_constant_s: f64) -> f64 {
    1.0 - (-dt_s / time_constant_s).exp()
}

pub fn lerp(from: f64, to: f64, share: f64) -> f64 {
    from + (to - from) * share
}

/// A value and its standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Gaussian {
    pub value: f64,
    pub sigma: f64,
}

/// A weighted mean. Once its weight reaches `memory`, it becomes an exponential moving average.
#[derive(Clone, Copy, Default)]
pub struct Mean {
    pub value: f64,
    pub weight: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: f64, memory: f64) {
        if weight > 0.0 {
            self.weight = self.weight.min(memory) + weight;
            self.value = lerp(self.value, value, weight / self.weight);
        }
    }
}

/// Slow decisions are made on half-minute means, so that the sampling rate does not sway them.
pub const BLOCK_S: f64 = 30.0;

/// Whether `seconds` is enough for a block of `length_s`. The margin keeps a 30 s interval that
/// runs a little short from making 60 s blocks.
pub fn fills(seconds: f64, length_s: f64) -> bool {
    seconds >= 0.98 * length_s
}

/// Gathers samples of `N` quantities into means over at least [`BLOCK_S`].
pub struct Blocks<const N: usize> {
    sums: [f64; N],
    seconds: f64,
}

impl<const N: usize> Default for Blocks<N> {
    fn default() -> Self {
        Self { sums: [0.0; N], seconds: 0.0 }
    }
}

impl<const N: usize> Blocks<N> {
    /// Returns a block's length and means when this sample completes it.
    pub fn add(&mut self, dt_s: f64, values: [f64; N]) -> Option<(f64, [f64; N])> {
        self.add_over(BLOCK_S, dt_s, values)
    }

    /// The same, for blocks of another length.
    pub fn add_over(
        &mut self,
        length_s: f64,
        dt_s: f64,
        values: [f64; N],
    ) -> Option<(f64, [f64; N])> {
        self.seconds += dt_s;
        for (sum, value) in self.sums.iter_mut().zip(values) {
            *sum += value * dt_s;
        }
        fills(self.seconds, length_s).then(|| {
            let Self { sums, seconds } = std::mem::take(self);
            (seconds, sums.map(|sum| sum / seconds))
        })
    }
}
