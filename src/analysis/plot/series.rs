//! A curve of any length, in bounded memory.

/// About two for each pixel of a panel's width.
const MAX_BUCKETS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlotPoint {
    pub x: f64,
    pub y: f64,
    /// Points are joined only within one stroke.
    pub stroke: u64,
}

/// The lowest and the highest of a run of points, so that thinning loses no dip and no spike.
#[derive(Clone, Copy, Debug)]
struct Bucket {
    /// Each with its place in the series.
    low: (u64, PlotPoint),
    high: (u64, PlotPoint),
}

impl Bucket {
    fn merge(self, later: Self) -> Self {
        Self {
            low: if later.low.1.y < self.low.1.y { later.low } else { self.low },
            high: if later.high.1.y >= self.high.1.y { later.high } else { self.high },
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct PlotSeries {
    buckets: Vec<Bucket>,
    /// A bucket holds two to the power of this many points.
    halvings: u32,
    count: u64,
    stroke: u64,
}

impl PlotSeries {
    /// An unknown value leaves a gap in the line.
    pub fn push(&mut self, x: f64, y: Option<f64>) {
        let Some(y) = y.filter(|y| y.is_finite() && x.is_finite()) else {
            self.stroke += 1;
            return;
        };
        if self.count >> self.halvings == MAX_BUCKETS as u64 {
            self.buckets = self.buckets.chunks(2).map(|pair| pair[0].merge(pair[1])).collect();
            self.halvings += 1;
        }
        let point = (self.count, PlotPoint { x, y, stroke: self.stroke });
        let alone = Bucket { low: point, high: point };
        match self.buckets.get_mut((self.count >> self.halvings) as usize) {
            Some(bucket) => *bucket = bucket.merge(alone),
            None => self.buckets.push(alone),
        }
        self.count += 1;
    }

    pub fn points(&self) -> impl Iterator<Item = PlotPoint> {
        self.buckets.iter().flat_map(|&Bucket { low, high }| {
            let (first, second) = if low.0 <= high.0 { (low, high) } else { (high, low) };
            std::iter::once(first.1).chain((first.0 != second.0).then_some(second.1))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_stays_small_and_keeps_a_dip_of_one_sample() {
        let mut series = PlotSeries::default();
        for step in 0..200_000 {
            series.push(f64::from(step), Some(if step == 77_777 { 3.1 } else { 4.0 }));
        }
        let points: Vec<_> = series.points().collect();
        assert!(points.len() <= 2 * MAX_BUCKETS);
        assert!(points.is_sorted_by_key(|point| point.x));
        assert!(points.contains(&PlotPoint { x: 77_777.0, y: 3.1, stroke: 0 }));
        assert_eq!((points[0].x, points[points.len() - 1].x), (0.0, 199_999.0));
    }

    #[test]
    fn an_unknown_value_breaks_the_line() {
        let mut series = PlotSeries::default();
        for y in [Some(1.0), Some(2.0), None, Some(3.0)] {
            series.push(0.0, y);
        }
        assert_eq!(series.points().map(|point| point.stroke).collect::<Vec<_>>(), [0, 0, 1]);
    }
}
