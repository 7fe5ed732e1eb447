//! The model's constants, each with its unit and origin.
//!
//! - *Scored*: chosen on the recordings, with each source's own stock curve left out.
//! - *Typical*: a usual figure for cells, chargers or hosts.
//! - *Chosen*: a judgement, checked only on simulated cells.
//!
//! Voltages are one cell's. `DOD` is a share of its capacity, and a slope is in volts for a whole
//! capacity. The `SIGMA` of a capacity or a resistance is that of its logarithm.

// The cell.
/// The time constant of the RC pair. Scored.
pub const RC_S: f64 = 20.0;
/// The drop at 1C: at once, and across the RC pair. Scored: 27 and 18 mΩ in a 3 Ah 18650.
pub const OHMIC_V: f64 = 0.08;
pub const POLARISATION_V: f64 = 0.055;
/// The spread of those two between cells, and their correlation. Scored.
pub const RESISTANCE_SIGMA: f64 = 0.52;
pub const RESISTANCE_CORRELATION: f64 = 0.7;
/// The depth stranded at the end for each volt of polarisation. Scored.
pub const STRANDED_PER_V: f64 = 0.8;
/// After a charge, lithium-ion settles by this much, and LiFePO4 to here. Typical.
pub const SETTLING_V: f64 = 0.02;
pub const LIFEPO4_FULL_REST_V: f64 = 3.4;
/// A current under either of these, in amperes and as a C rate, may be an offset. Typical.
pub const MIN_CURRENT_A: f64 = 0.008;
pub const MIN_CURRENT_C: f64 = 0.004;

// What is believed before a discharge.
/// The probability that a cell lies between the stock curves, at their mean. Scored.
pub const MIXED_SHARE: f64 = 0.2;
/// The odds of a worn cell, of other conditions than last time, or of a start below full. Scored.
pub const UNUSUAL_ODDS: f64 = 0.3;
/// The share of its label that a new cell holds, and the uncertainty in a known capacity. Scored.
pub const LABEL_SHARE: f64 = 0.98;
pub const CAPACITY_SIGMA: f64 = 0.035;
/// The same for a worn or cold cell, and the odds that the label is false. Scored.
pub const WORN_SHARE: f64 = 0.82;
pub const WORN_SIGMA: f64 = 0.14;
pub const FALSE_LABEL_ODDS: f64 = 0.025;
/// With no label: ampere-hours, or without a sensor, hours of running. Scored.
pub const TYPICAL_CAPACITY: f64 = 4.0;
/// The widest prior for a capacity that one filter can handle. Scored.
pub const GRID_SIGMA: f64 = 0.2;
/// Without a sensor, the drop at 1C grows with this power of the running time. Scored.
pub const WIRING_GROWTH: f64 = 0.2;
/// The share of the pack's power that the host's meter sees: a converter passes 87 %, and some
/// loads bypass the meter. Typical, and scored only on simulated meters.
pub const HOST_SHARE: f64 = 0.75;
pub const HOST_SHARE_SIGMA: f64 = 0.08;
/// The uncertainty in a starting depth that only the voltage tells. Scored.
pub const START_SIGMA_DOD: f64 = 0.1;
/// The odds of the pack's own curve against the stock ones: at the start, and the logarithm of the
/// highest that they may reach. Chosen.
pub const OWN_ODDS: f64 = 20.0;
pub const MAX_OWN_LEAD: f64 = 5.0;
/// The misfit on the pack's own curve, as a share of that on a stock curve. Scored.
pub const OWN_MISFIT_SHARE: f64 = 0.3;
/// The uncertainty in a part of the curve that no discharge has crossed, as a share of it. Chosen.
pub const UNSEEN_SIGMA: f64 = 0.15;

// How far a cell strays from a stock curve.
/// In voltage, in depth, and in slope. Scored.
pub const MISFIT_V: f64 = 0.012;
pub const MISFIT_DOD: f64 = 0.017;
pub const TILT_V: f64 = 0.17;
/// The depths over which a misfit and a tilt fade to 1/e. Scored.
pub const MISFIT_REACH_DOD: f64 = 0.45;
pub const TILT_REACH_DOD: f64 = 0.3;
/// The error in each change of the modelled polarisation, as a share of it. Scored.
pub const TRANSIENT_SHARE: f64 = 0.5;
/// A point's noise for each volt of jitter from an unmeasured load, and its minimum. Scored.
pub const NOISE_PER_JITTER: f64 = 1.5;
pub const NOISE_FLOOR_V: f64 = 0.005;
/// A voltage that is this many standard deviations from its prediction is an outlier. Scored.
pub const OUTLIER_SIGMAS: f64 = 2.5;
/// The slopes between which a voltage tells the depth well. Typical.
pub const FLAT_SLOPE_V: f64 = 0.5;
pub const STEEP_SLOPE_V: f64 = 2.0;
/// The filters take a point for each this much depth, but at least this often. Chosen.
pub const POINT_DOD: f64 = 0.005;
pub const MAX_POINT_S: f64 = 300.0;
/// This many points at the start of a discharge are one block each. Chosen.
pub const QUICK_POINTS: usize = 8;

// The load.
/// It is judged in windows of this length, and its mean and peak fade over this time. Scored.
pub const LOAD_WINDOW_S: f64 = 60.0;
pub const LOAD_MEMORY_S: f64 = 7200.0;
/// A change is this many of the usual swings, and this share of the load. Scored.
pub const CHANGE_SIGMAS: f64 = 4.0;
pub const MIN_CHANGE_SHARE: f64 = 0.1;
/// The uncertainty in the load from here on, as a share of it. Scored.
pub const LOAD_SIGMA: f64 = 0.07;
/// The host's power on mains is its mean over this time. Chosen.
pub const HOST_MEMORY_S: f64 = 300.0;
/// A reading this many times above or below that mean is a fault. Typical: a Pi 5's peak is five
/// times its idle power.
pub const HOST_RANGE: f64 = 6.0;

// The load without a sensor. All chosen.
/// The first load counts as this power, which is 1 A at the nominal voltage.
pub const UNIT_LOAD_W: f64 = 3.7;
/// A step in the load must be this many times the jitter, and this share of the sag. A step in a
/// run of the voltage needs half as many times the jitter.
pub const STEP_JITTERS: f64 = 5.0;
pub const MIN_STEP_SHARE: f64 = 0.2;
/// A host's load stays between these multiples of its first load.
pub const MIN_LOAD_SHARE: f64 = 0.4;
pub const MAX_LOAD_SHARE: f64 = 10.0;
/// A fall this sharp is the load coming on.
pub const LOAD_ON_V: f64 = 0.05;

// What is published.
/// The low bound's quantile: under 1 in 20, as real cells have wider tails than the model. Scored.
pub const LOW_QUANTILE: f64 = 0.03;
/// The least low bound on a chip's own time to empty, as a share of it. Chosen.
pub const GAUGE_LOW_SHARE: f64 = 0.5;
/// Corrections to the time and the charge are spread over this time. Scored.
pub const CORRECTION_S: f64 = 40.0;
/// Chargers stop by C/50, so a longer time to full is an error. Typical.
pub const MAX_CHARGE_S: f64 = 72.0 * 3600.0;
/// A higher health means that the full or the design capacity is wrong. Typical.
pub const MAX_HEALTH_PERCENT: f64 = 200.0;
/// A capacity is published once its sigma is under this: half the 6 % that is promised.
/// During its first discharge the limit is tighter, since the knee may still change the figure.
pub const MEASURED_SIGMA: f64 = 0.03;
pub const FIRST_MEASURED_SIGMA: f64 = 0.026;
/// The uncertainty in an OCV read from the curve, and in the modelled sag as a share of it. Chosen.
pub const OCV_SIGMA_V: f64 = 0.02;
pub const SAG_SIGMA: f64 = 0.3;

// Learning. All chosen.
/// Nothing is learned from a discharge of less depth than this.
pub const MIN_LEARNING_DOD: f64 = 0.05;
/// It takes this much depth to overturn what is known.
pub const CONVINCING_DOD: f64 = 0.25;
/// The capacity that a cell kept full may lose in a year. Typical.
pub const FADE_PER_YEAR: f64 = 0.06;
/// A discharge survives a pause this long, and this much charge put back.
pub const MAX_PAUSE_S: f64 = 1800.0;
pub const MAX_PUT_BACK_DOD: f64 = 0.02;
/// A step in the current shows the resistance if it is this quick, and this large as a C rate.
/// Steps are weighed by the square of that rate, and forgotten after this much weight.
pub const MAX_STEP_S: f64 = 130.0;
pub const MIN_STEP_C: f64 = 0.05;
pub const STEP_MEMORY_C2: f64 = 50.0;
/// A percentage's rate is taken over this time, from steps of at least this size.
pub const RATE_MEMORY_S: f64 = 900.0;
pub const MIN_STEP_PERCENT: f64 = 0.2;

// Rest and charge.
/// The curve's error persists, so a voltage is fresh evidence of the depth only this often. Chosen.
pub const FRESH_EVIDENCE_S: f64 = 600.0;
/// The variance that the counted depth gains in an hour. Chosen.
pub const DRIFT_PER_HOUR: f64 = 1e-4;
/// The rest voltage is smoothed over this time. Chosen.
pub const REST_SMOOTHING_S: f64 = 60.0;
/// A charger stops at this C rate, and holds its voltage to within this. Typical.
pub const CHARGE_END_C: f64 = 0.025;
pub const HOLDING_V: f64 = 0.015;
/// The slope of a lithium-ion cell's OCV near full. Typical.
pub const TOP_SLOPE_V: f64 = 0.85;

// The state, where the verdict on power leaves it open. All chosen.
/// The current must point elsewhere for this long, or the longer time to end a discharge.
pub const HOLD_S: f64 = 5.0;
pub const LONG_HOLD_S: f64 = 20.0;
/// Each false alarm adds this many times its length, so that a stop-and-go load keeps one state.
pub const HOLD_PER_FALSE_ALARM: f64 = 3.0;
pub const MAX_HOLD_S: f64 = 180.0;
/// A charge ends within the first depth of full, and the pack may settle to the second.
pub const TOP_DOD: f64 = 0.025;
pub const HIGH_DOD: f64 = 0.1;
/// The smallest step in the voltage that counts.
pub const MIN_STEP_V: f64 = 0.01;
/// A fall this large means that a load has come on.
pub const LOAD_STEP_V: f64 = 0.03;
/// A run this long means that charge is flowing.
pub const SUSTAINED_V: f64 = 0.04;
/// The start of a run may be the cell relaxing, for this long.
pub const RISE_SETTLES_S: f64 = 60.0;
pub const FALL_SETTLES_S: f64 = 600.0;
/// A run is over after this long without a step. Discharges can be far slower than charges.
pub const RISE_STALLS_S: f64 = 1200.0;
pub const FALL_STALLS_S: f64 = 3600.0;
