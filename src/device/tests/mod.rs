//! The real pipeline in made-up time: from emulated chips, and from a simulated host and pack.

mod boards;
mod history;
mod plugins;
mod power;
mod random;
mod sampling;
mod shutdown;
mod simulation;
