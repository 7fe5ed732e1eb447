//! The frame around what a driver saves: a format version, then whose values these are.

const HEADER_WORDS: usize = 3;

/// Tells one chip with one set of settings from another.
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
    pub fn new(Fingerprint(owner): Fingerprint, values: [u16; N]) -> Self {
        Self(Some([&[VERSION][..], &owner, &values].concat()))
    }

    /// Words of any other format give an empty record.
    pub fn from_words(words: &[u16]) -> Self {
        Self((words.len() == HEADER_WORDS + N && words[0] == VERSION).then(|| words.to_vec()))
    }

    pub fn words(&self) -> Option<&[u16]> {
        self.0.as_deref()
    }

    /// The values, if they are this owner's.
    pub fn values(&self, Fingerprint(owner): Fingerprint) -> Option<[u16; N]> {
        self.words()?[1..].strip_prefix(&owner)?.try_into().ok()
    }

    pub fn is_of_another(&self, owner: Fingerprint) -> bool {
        self.0.is_some() && self.values(owner).is_none()
    }
}
