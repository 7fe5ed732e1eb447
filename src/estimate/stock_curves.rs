//! Rest-voltage curves of the common kinds of cell.
//!
//! "Li-ion" covers cathodes whose curves differ by 200 mV, and a label seldom names the cathode.
//! So a chemistry is a few curves, and the discharge shows which of them fits.
//!
//! Those credited to a paper are C/50 discharges computed from published electrode data, as
//! collected in PyBaMM's parameter sets (BSD-3-Clause).

use super::ocv_curve::OcvCurve;
use super::tuning;
use crate::model::battery::{Battery, Chemistry};

const DOD_PERCENT: [u8; 29] = [
    0, 1, 2, 4, 7, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 88, 91, 93, 95,
    97, 98, 99, 100,
];

type Millivolts = [u16; DOD_PERCENT.len()];

/// Panasonic NCR18650PF at C/20, plus 8 mV for that load. From Phillip Kollmeyer, University of
/// Wisconsin-Madison, doi:10.17632/wykht8y7tg.1 (CC BY 4.0).
const NCA: Millivolts = [
    4184, 4153, 4136, 4112, 4087, 4062, 4009, 3954, 3909, 3868, 3826, 3778, 3721, 3674, 3639, 3610,
    3582, 3553, 3517, 3469, 3411, 3367, 3327, 3302, 3264, 3173, 3084, 2948, 2508,
];

/// Nickel-rich with a silicon-graphite anode, as most cells over 3 Ah are: Chen et al. 2020.
const NMC_811: Millivolts = [
    4180, 4159, 4144, 4119, 4098, 4091, 4073, 4033, 3986, 3941, 3884, 3836, 3795, 3749, 3704, 3666,
    3630, 3586, 3533, 3489, 3445, 3394, 3303, 3236, 3168, 3077, 3011, 2922, 2800,
];

/// Mohtat et al. 2020.
const NMC_532: Millivolts = [
    4184, 4170, 4158, 4133, 4097, 4063, 4010, 3960, 3914, 3872, 3833, 3787, 3739, 3712, 3688, 3668,
    3651, 3637, 3618, 3582, 3537, 3517, 3504, 3490, 3459, 3375, 3282, 3112, 2800,
];

/// Round figures typical of older NMC cells, as most under 2.6 Ah are, whose plateau is lower.
const NMC_111: Millivolts = [
    4180, 4165, 4150, 4125, 4090, 4055, 4000, 3945, 3890, 3840, 3795, 3750, 3700, 3665, 3645, 3625,
    3610, 3595, 3575, 3550, 3510, 3485, 3465, 3450, 3425, 3340, 3260, 3120, 2800,
];

/// Nickel-cobalt oxide: Ecker et al. 2015.
const NCO: Millivolts = [
    4184, 4171, 4158, 4134, 4100, 4068, 4022, 3979, 3929, 3874, 3837, 3813, 3796, 3786, 3779, 3768,
    3742, 3709, 3658, 3590, 3531, 3496, 3447, 3398, 3322, 3197, 3105, 2983, 2800,
];

/// Cobalt oxide in a pouch: Ai et al. 2020.
const LCO: Millivolts = [
    4183, 4167, 4156, 4135, 4103, 4073, 4025, 3979, 3937, 3893, 3853, 3824, 3801, 3782, 3767, 3755,
    3742, 3727, 3710, 3687, 3652, 3632, 3610, 3572, 3482, 3338, 3240, 3102, 2800,
];

/// Cobalt oxide in an older 18650: Ramadass et al. 2004.
const LCO_SLOPING: Millivolts = [
    4185, 4170, 4156, 4132, 4100, 4071, 4029, 3992, 3957, 3926, 3897, 3870, 3846, 3824, 3804, 3786,
    3768, 3751, 3731, 3705, 3664, 3627, 3572, 3519, 3443, 3323, 3228, 3081, 2800,
];

/// A MaxAmps high-power pouch at 1C, raised by half the gap to its charging curve, and straight
/// above 4.1 V. From Sapra et al., doi:10.5281/zenodo.7553043 (Apache-2.0).
const LCO_FLAT: Millivolts = [
    4185, 4178, 4171, 4157, 4136, 4115, 4080, 4030, 3987, 3956, 3921, 3887, 3860, 3838, 3820, 3804,
    3791, 3780, 3767, 3750, 3726, 3716, 3701, 3678, 3629, 3534, 3458, 3341, 3078,
];

/// Manganese oxide: a Nissan Leaf cell at 1C, raised by 125 mV for that load. From Wiggins, Allu and
/// Wang, Oak Ridge National Laboratory, doi:10.5281/zenodo.2580327 (MIT).
const LMO: Millivolts = [
    4189, 4175, 4162, 4144, 4118, 4097, 4069, 4040, 4014, 3992, 3971, 3950, 3929, 3908, 3885, 3862,
    3837, 3810, 3778, 3745, 3709, 3679, 3630, 3569, 3480, 3366, 3294, 3218, 3000,
];

/// Prada et al. 2013.
const LFP: Millivolts = [
    3583, 3407, 3346, 3317, 3313, 3312, 3311, 3308, 3290, 3272, 3268, 3267, 3266, 3264, 3261, 3252,
    3232, 3206, 3185, 3169, 3118, 3045, 2966, 2908, 2823, 2677, 2563, 2409, 2200,
];

/// Round figures typical of rested LiFePO4 cells, whose plateau is higher and longer.
const LFP_LONG: Millivolts = [
    3500, 3390, 3355, 3342, 3338, 3336, 3334, 3332, 3325, 3310, 3298, 3294, 3291, 3289, 3287, 3284,
    3278, 3268, 3254, 3236, 3214, 3204, 3190, 3160, 3090, 2960, 2870, 2740, 2500,
];

/// Each curve's name, and its probability in a pack that is said to be li-ion, lipo and lifepo4.
const KINDS: [(&str, Millivolts, [f64; 3]); 11] = [
    ("nca", NCA, [0.16, 0.02, 0.0]),
    ("nmc811", NMC_811, [0.16, 0.03, 0.0]),
    ("nmc532", NMC_532, [0.24, 0.15, 0.0]),
    ("nmc111", NMC_111, [0.14, 0.05, 0.0]),
    ("nco", NCO, [0.03, 0.05, 0.0]),
    ("lco", LCO, [0.08, 0.3, 0.0]),
    ("lco-sloping", LCO_SLOPING, [0.04, 0.1, 0.0]),
    ("lco-flat", LCO_FLAT, [0.08, 0.3, 0.0]),
    ("lmo", LMO, [0.07, 0.0, 0.0]),
    ("lfp", LFP, [0.0, 0.0, 0.3]),
    ("lfp-long", LFP_LONG, [0.0, 0.0, 0.7]),
];

/// The curves that this battery may follow, each with its probability before any evidence.
pub fn stock_curves(battery: &Battery) -> Vec<(OcvCurve, f64)> {
    if !battery.voltage_table.is_empty() {
        let rows = battery.sorted_table();
        let points: Vec<_> = rows.iter().map(|r| (1.0 - r.percent / 100.0, r.volts)).collect();
        return vec![(OcvCurve::through(&points), 1.0)];
    }
    let column = match battery.chemistry {
        Chemistry::LiIon => 0,
        Chemistry::Lipo => 1,
        Chemistry::Lifepo4 => 2,
    };
    let mut kinds: Vec<_> = KINDS.iter().filter(|(.., odds)| odds[column] > 0.0).collect();
    let kept = |name: &str| !battery.without_curves.iter().any(|out| out == name);
    if kinds.iter().any(|(name, ..)| kept(name)) {
        kinds.retain(|(name, ..)| kept(name));
    }
    let total: f64 = kinds.iter().map(|(.., odds)| odds[column]).sum();
    let pure: Vec<_> =
        kinds.iter().map(|(_, mv, odds)| (curve(mv), odds[column] / total)).collect();
    // Many cathodes are blends, so a cell may lie between the kinds. Their mean stands for those.
    let mixed = (mean(&pure), tuning::MIXED_SHARE);
    pure.into_iter()
        .map(|(curve, p)| (curve, p * (1.0 - tuning::MIXED_SHARE)))
        .chain([mixed])
        .collect()
}

pub fn mean(stock_curves: &[(OcvCurve, f64)]) -> OcvCurve {
    OcvCurve::blend(stock_curves.iter().map(|(curve, probability)| (curve, *probability)))
}

fn curve(millivolts: &Millivolts) -> OcvCurve {
    let point = |i: usize| (f64::from(DOD_PERCENT[i]) / 100.0, f64::from(millivolts[i]) / 1000.0);
    let points: [_; DOD_PERCENT.len()] = std::array::from_fn(point);
    OcvCurve::through(&points)
}
