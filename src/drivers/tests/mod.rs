//! Tests that span several drivers.

mod controllers;
mod gauges;
mod presets;
