//! Updates what is known of the pack from a whole or partial discharge.

use super::bank::EnsembleEstimate;
use super::cell::Cell;
use super::discharge::Discharge;
use super::forecast::Model;
use super::ocv_curve::{OcvCurve, interpolate};
use super::pack::Pack;
use super::spec::Spec;
use super::tuning;

/// Whether the pack is plainly not the one that was learned.
pub fn contradicts(discharge: &Discharge, pack: &Pack) -> bool {
    let Some(seen_to) = pack.seen_to_dod else { return false };
    let EnsembleEstimate { model, capacity_sigma, own_share, .. } = discharge.ensemble;
    let differs = if pack.metered {
        let change = (model.cell.capacity_ah / pack.cell.capacity_ah).ln().abs();
        change > tuning::CONVINCING_DOD.max(3.0 * capacity_sigma.hypot(pack.capacity_sigma))
    } else {
        // Another running time may be another load, so only the shape can tell.
        own_share == 0.0 && discharge.dod() < seen_to
    };
    differs && discharge.drawn_ah / model.cell.capacity_ah > tuning::CONVINCING_DOD
}

/// The pack and its load, updated from this discharge. The depth comes too if the cell was fitted.
pub fn learn(spec: &Spec, discharge: &Discharge, pack: &Pack) -> (Pack, Option<f64>) {
    let is_confirmed = discharge.watts.weight > tuning::LOAD_WINDOW_S;
    if !is_confirmed {
        return (pack.clone(), None);
    }
    let (learned, dod) = match learn_cell(spec, discharge, pack) {
        Some((learned, dod)) => (learned, Some(dod)),
        None if pack.metered => (pack.clone(), None),
        // Without a sensor the watts are on the capacity's scale, and change only with it.
        None => return (pack.clone(), None),
    };
    let scale = Some(discharge.host_share.value).filter(|&share| share > 1e-6).map(f64::recip);
    let host_scale = scale.or(pack.host_scale.filter(|_| pack.metered));
    let learned = Pack { load_w: Some(discharge.watts.value), host_scale, ..learned };
    if learned.is_valid() { (learned, dod) } else { (pack.clone(), None) }
}

fn learn_cell(spec: &Spec, discharge: &Discharge, pack: &Pack) -> Option<(Pack, f64)> {
    let EnsembleEstimate { model, own_share, .. } = &discharge.ensemble;
    let span = discharge.drawn_ah / model.cell.capacity_ah;
    if span < tuning::MIN_LEARNING_DOD {
        return None;
    }
    let refit = |by: &EnsembleEstimate| {
        let EnsembleEstimate { model: model @ Model { cell, .. }, curve, .. } = by;
        let dod = discharge.dod_on(model, discharge.drawn_ah);
        let (curve, capacity_sigma) =
            (fit_curve(curve, model, discharge)?, discharge.capacity_sigma(by));
        let (cell, seen_to_dod) = (*cell, Some(dod));
        Some((Pack { cell, curve, seen_to_dod, capacity_sigma, fade_sigma: 0.0, ..*pack }, dod))
    };
    let measures = |by: &EnsembleEstimate| discharge.capacity_sigma(by) < tuning::MEASURED_SIGMA;
    // A curve whose capacity was only guessed would keep that error for ever.
    if pack.metered
        && pack.capacity_sigma >= tuning::MEASURED_SIGMA
        && let Some(stock) = discharge.bank.stock_estimate(spec, pack).filter(measures)
    {
        return refit(&stock);
    }
    let seen_to = pack.seen_to_dod.filter(|_| !contradicts(discharge, pack));
    // The stock curves replace the pack's own only after a discharge that covers as much depth.
    let known = seen_to.filter(|&seen_to| *own_share > 0.5 || span < seen_to);
    let Some((seen_to, model)) = known.zip(discharge.bank.likeliest_own()) else {
        return refit(&discharge.ensemble);
    };
    let dod = discharge.dod_on(&model, discharge.drawn_ah);
    let change = (model.cell.capacity_ah / pack.cell.capacity_ah).ln();
    let is_measured = measures(&discharge.ensemble);
    let fade_sigma = if is_measured { 0.0 } else { pack.fade_sigma.hypot(change) };
    if dod > seen_to - tuning::CONVINCING_DOD || span > tuning::CONVINCING_DOD && *own_share > 0.5 {
        let (curve, seen_to_dod) =
            (fit_curve(&pack.curve, &model, discharge)?, Some(dod.max(seen_to)));
        return Some((Pack { cell: model.cell, curve, seen_to_dod, fade_sigma, ..*pack }, dod));
    }
    // A short outage leaves the curve alone, or small errors would add up. It shows the capacity
    // only if something has metered its load.
    let cell = Cell { capacity_ah: model.cell.capacity_ah, ..pack.cell };
    let is_metered = pack.metered || discharge.host_share.weight > 0.0;
    is_metered.then(|| (Pack { cell, fade_sigma, ..pack.clone() }, dod))
}

/// `curve`, corrected so that `model` passes through the trace.
fn fit_curve(curve: &OcvCurve, model: &Model, discharge: &Discharge) -> Option<OcvCurve> {
    let mut misfits: Vec<(f64, f64)> = Vec::new();
    for point in discharge.trace.points() {
        let dod = model.cell.surface_dod(discharge.dod_on(model, point.drawn_ah), point.draw);
        if misfits.last().is_none_or(|last| dod > last.0) {
            misfits.push((dod, point.volts + model.cell.drop_v(point.draw) - curve.volts(dod)));
        }
    }
    let [(top, _), .., (bottom, _)] = misfits[..] else { return None };
    Some(OcvCurve::from_fn(|dod| {
        let seen = dod.clamp(top, bottom);
        let fade = (-(dod - seen).abs() / tuning::MISFIT_REACH_DOD).exp();
        curve.volts(dod) + fade * interpolate(&misfits, seen)
    }))
}
