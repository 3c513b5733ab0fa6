//! The worked examples that ship with txplore.
//!
//! Each is one file of `scenarios/`, in SQL or textbook notation. Its first line sums it up, and its
//! `-- expect` lines are the verdicts that the tests hold it to.

/// One worked example.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry {
    pub file: &'static str,
    pub text: &'static str,
}

/// By name.
pub const ENTRIES: &[Entry] = include!(concat!(env!("OUT_DIR"), "/entries.rs"));

impl Entry {
    pub fn name(&self) -> &'static str {
        self.file.rsplit_once('.').map_or(self.file, |(name, _)| name)
    }

    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['-', ' '])
    }
}

/// The entry called `name`, in any letter case and with `-` or `_` between its words.
pub fn find(name: &str) -> Option<&'static Entry> {
    let name = name.replace('_', "-");
    ENTRIES.iter().find(|entry| entry.name().eq_ignore_ascii_case(&name))
}
