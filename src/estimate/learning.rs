//! What a discharge, whole or partial, teaches about the pack.

use super::discharge::Discharge;
use super::ensemble::WeightedMean;
use super::ocv_curve::{OcvCurve, interpolate};
use super::pack::Pack;
use super::residual::MISFIT_REACH;
use super::spec::Spec;
use super::trace::{MAX_POINTS, Point};

/// A shorter discharge teaches nothing.
const LEAST_SPAN: f64 = 0.05;
/// It takes a longer one to overturn what is known.
const CONVINCING_SPAN: f64 = 0.25;
/// Cells do not age or chill by this share from one discharge to the next.
const SWAP_CHANGE: f64 = 0.25;
/// A discharge must come this near the deepest so far to redraw the curve.
const NEARLY_AS_DEEP: f64 = 0.2;

pub struct PackUpdate {
    pub pack: Pack,
    /// The present depth on that pack's curve.
    pub depth: f64,
}

/// Whether the pack is plainly not the one that was learned.
pub fn contradicts(discharge: &Discharge, pack: &Pack) -> bool {
    let Some(seen_to) = pack.seen_to_depth else { return false };
    let consensus = &discharge.consensus;
    let differs = if pack.metered {
        let change = (consensus.cell.capacity_ah / pack.cell.capacity_ah).ln().abs();
        change > SWAP_CHANGE.max(3.0 * consensus.capacity_spread.hypot(pack.capacity_spread))
    } else {
        // Another running time may be another load, so only the shape can tell.
        consensus.own_share == 0.0 && discharge.depth() < seen_to
    };
    differs && discharge.depth() - consensus.start_depth > CONVINCING_SPAN
}

pub fn learn(discharge: &Discharge, spec: &Spec, pack: &Pack) -> Option<PackUpdate> {
    let own = discharge.ensemble.own_blend();
    let blend = own.unwrap_or(discharge.ensemble.blend());
    let cell = blend.cell();
    let span = discharge.drawn_ah / cell.capacity_ah;
    let depth = blend.start_depth() + span;
    if span < LEAST_SPAN {
        return None;
    }
    let seen_to = pack.seen_to_depth.filter(|_| !contradicts(discharge, pack));
    let shallow = seen_to.is_some_and(|seen_to| depth < seen_to - NEARLY_AS_DEEP);
    let redrawn = || bend(blend, discharge.trace.points(), spec, pack);
    let pack = match (own, shallow) {
        // Small errors would add up if every short outage could change a well-known pack.
        (Some(_), true) if span > CONVINCING_SPAN => Pack { cell, ..pack.clone() },
        (_, true) => return None,
        (Some(_), false) => {
            let seen_to_depth = Some(depth.max(seen_to.unwrap_or(depth)));
            Pack { cell, curve: redrawn()?, seen_to_depth, ..*pack }
        }
        (None, false) => {
            let capacity_spread = blend.capacity_spread().hypot(discharge.consensus.shape_spread);
            Pack { cell, curve: redrawn()?, seen_to_depth: Some(depth), capacity_spread, ..*pack }
        }
    };
    pack.is_sound().then_some(PackUpdate { pack, depth })
}

/// The blended curve, bent to pass through the trace.
fn bend(blend: WeightedMean, points: &[Point], spec: &Spec, pack: &Pack) -> Option<OcvCurve> {
    let (cell, start_depth) = (blend.cell(), blend.start_depth());
    let mut misfits = [(0.0, 0.0); MAX_POINTS];
    let mut count = 0;
    for point in points.iter().filter(|point| point.drawn_ah > 0.0) {
        let depth = cell.surface_depth(start_depth + point.drawn_ah / cell.capacity_ah, point.draw);
        let drop_v = blend.mean(|candidate| cell.resistive_drop_v(candidate.fit.draw(point)));
        if count == 0 || depth > misfits[count - 1].0 {
            misfits[count] = (depth, point.volts + drop_v - blend.rest_v(spec, pack, depth));
            count += 1;
        }
    }
    let misfits @ [(top, _), .., (bottom, _)] = &misfits[..count] else { return None };
    Some(OcvCurve::from_fn(|depth| {
        let seen = depth.clamp(*top, *bottom);
        let fade = (-(depth - seen).abs() / MISFIT_REACH).exp();
        blend.rest_v(spec, pack, depth) + fade * interpolate(misfits, seen)
    }))
}
