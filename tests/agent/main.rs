//! The real binary, with emulated chips, a made-up sysfs and a broker in this process.

mod boards;
mod commands;
mod csv_log;
mod fixtures;
mod golden;
mod history;
mod host_power;
mod http;
mod mqtt;
mod outages;
mod protection;
mod released_files;
mod released_names;
mod reload;
mod sampling;
mod stalls;
mod start_up;
mod status;
mod stored;
mod stored_rows;
mod subscriber;
mod support;
