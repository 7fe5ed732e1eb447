//! The log, on standard error.
//!
//! The agent's goes through a queue, because a full pipe must not hold up a shutdown.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tracing::field::Field;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::fmt::writer::BoxMakeWriter;

use crate::util::sync::lock;

const QUEUE_LINES: usize = 1024;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Agent,
    /// The agent's messages between the demo's tables, short enough for 80 columns.
    Demo,
    /// Warnings of a command that ends by itself.
    Command,
}

/// Dropping this gives the queued lines a moment to get out.
pub struct FlushOnDrop(Arc<LogQueue>);

struct LogQueue {
    lines: SyncSender<Vec<u8>>,
    unwritten: Arc<AtomicU64>,
    dropped: Arc<AtomicU64>,
}

/// A program that embeds us may have set up its own logging, which is then left in place.
pub fn start(style: Style) -> Option<FlushOnDrop> {
    let is_agent = style != Style::Command;
    let logs = tracing_subscriber::fmt().with_target(false).with_ansi(false);
    // A log that cannot be written, to a full disk say, must not end the thread that tried.
    let logs = logs.log_internal_errors(false);
    let queue = is_agent.then(LogQueue::start).and_then(Result::ok).map(Arc::new);
    let logs = logs.with_writer(match &queue {
        Some(queue) => BoxMakeWriter::new(queue.clone()),
        None => BoxMakeWriter::new(io::stderr),
    });
    let _ = match style {
        Style::Agent => logs.try_init(),
        Style::Command => logs.without_time().try_init(),
        Style::Demo => {
            let fields = debug_fn(write_unquoted).delimited(" ");
            logs.without_time().with_level(false).fmt_fields(fields).try_init()
        }
    };
    report_each_panic_once(is_agent);
    queue.map(FlushOnDrop)
}

fn write_unquoted(out: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    match field.name() {
        "message" => write!(out, "{value:?}"),
        name => write!(out, "{name}={}", format!("{value:?}").trim_matches('"')),
    }
}

/// A driver that panics is tried again for ever, and must not fill the log.
fn report_each_panic_once(is_agent: bool) {
    let (report, seen) = (std::panic::take_hook(), Mutex::new(HashSet::new()));
    std::panic::set_hook(Box::new(move |panic| {
        let is_new = lock(&seen).insert(panic.location().map(ToString::to_string));
        match (is_new, is_agent) {
            (true, true) => tracing::error!("{panic}"),
            (true, false) => report(panic),
            (false, _) => {}
        }
    }));
}

impl LogQueue {
    fn start() -> io::Result<Self> {
        let (lines, queue) = mpsc::sync_channel(QUEUE_LINES);
        let log = Self { lines, unwritten: Arc::default(), dropped: Arc::default() };
        let (unwritten, dropped) = (log.unwritten.clone(), log.dropped.clone());
        let thread = std::thread::Builder::new().name("log".into());
        thread.spawn(move || write_out(&queue, &unwritten, &dropped))?;
        Ok(log)
    }
}

fn write_out(queue: &Receiver<Vec<u8>>, unwritten: &AtomicU64, dropped: &AtomicU64) {
    for line in queue {
        let _ = io::stderr().write_all(&line);
        if unwritten.fetch_sub(1, Ordering::Relaxed) == 1
            && let count @ 1.. = dropped.swap(0, Ordering::Relaxed)
        {
            tracing::warn!("the log was not being read, so {count} of its lines are lost");
        }
    }
}

/// Each write is one whole line.
impl Write for &LogQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.unwritten.fetch_add(1, Ordering::Relaxed);
        if self.lines.try_send(line.into()).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
            self.unwritten.fetch_sub(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for FlushOnDrop {
    fn drop(&mut self) {
        let give_up = Instant::now() + FLUSH_TIMEOUT;
        while self.0.unwritten.load(Ordering::Relaxed) > 0 && Instant::now() < give_up {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
