//! Offline tools: other people's CSV logs, SVG charts and RCOMP advice.

pub mod calibration;
pub mod logfile;
pub mod plot;
