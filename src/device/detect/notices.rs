//! Warnings about a device's settings or its pack, each given once.

#[derive(Clone, Copy)]
pub enum Topic {
    SeriesCount,
    Polarity,
    SwappedCells,
}

#[derive(Default)]
pub struct Notices {
    given: [bool; 3],
    waiting: Vec<String>,
}

impl Notices {
    pub fn give(&mut self, topic: Topic, text: impl FnOnce() -> String) {
        if !std::mem::replace(&mut self.given[topic as usize], true) {
            self.waiting.insert(0, text());
        }
    }

    /// For a fault that another part has already reported.
    pub fn mute(&mut self, topic: Topic) {
        self.given[topic as usize] = true;
    }

    pub fn take(&mut self) -> Option<String> {
        self.waiting.pop()
    }
}
