//! Small helpers that several parts share.

pub mod duration;
pub mod file;
pub mod program;
pub mod runtime;
pub mod sync;
pub mod text;
pub mod warn_once;
