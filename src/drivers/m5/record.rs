//! The format of what an m5 driver saves: a version, a fingerprint, and then register values.

const HEADER_WORDS: usize = 3;

/// A CRC that identifies one chip with one set of settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint([u16; 2]);

impl Fingerprint {
    pub fn of(words: impl IntoIterator<Item = u16>) -> Self {
        let mut hasher = crc32fast::Hasher::new();
        words.into_iter().for_each(|word| hasher.update(&word.to_le_bytes()));
        let sum = hasher.finalize();
        Self([(sum >> 16) as u16, sum as u16])
    }
}

/// `N` register values. `VERSION` differs for each layout of them, in either family.
#[derive(Debug, Default)]
pub(crate) struct SavedWords<const VERSION: u16, const N: usize>(Option<Vec<u16>>);

impl<const VERSION: u16, const N: usize> SavedWords<VERSION, N> {
    pub fn new(Fingerprint(fingerprint): Fingerprint, values: [u16; N]) -> Self {
        Self(Some([&[VERSION][..], &fingerprint, &values].concat()))
    }

    /// Words of any other format give an empty record.
    pub fn from_words(words: &[u16]) -> Self {
        Self((words.len() == HEADER_WORDS + N && words[0] == VERSION).then(|| words.to_vec()))
    }

    pub fn words(&self) -> Option<&[u16]> {
        self.0.as_deref()
    }

    /// The values, if they were saved with this fingerprint.
    pub fn values(&self, Fingerprint(fingerprint): Fingerprint) -> Option<[u16; N]> {
        self.words()?[1..].strip_prefix(&fingerprint)?.try_into().ok()
    }

    pub fn has_other_fingerprint(&self, fingerprint: Fingerprint) -> bool {
        self.0.is_some() && self.values(fingerprint).is_none()
    }
}
