//! Schedule, retry and device health. Each bus has a thread of its own, off the async runtime.

mod checkpoint;
mod counting_bus;
mod glitch_filter;
mod health;
mod mains;
mod reader;
mod sampler;
mod schedule;
#[cfg(test)]
mod tests;
mod worker;

pub use checkpoint::Saver;
pub use health::{Health, Sample};
pub use mains::{Mains, MainsLevel};
pub use reader::{DeviceReader, Transport};
pub use sampler::Sampler;
pub use schedule::{Retry, Schedule};
pub use worker::BusWorker;
