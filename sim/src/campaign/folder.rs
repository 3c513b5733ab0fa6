//! A campaign's files. Each is written whole or not at all, and has a format version.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Error;
use super::ledger::Ledger;

/// The version of findings and of a campaign's state.
const FORMAT: u32 = 1;

/// Far more than any file that a campaign writes.
const LARGEST_FILE: u64 = 16 << 20;

pub(super) const STATE: &str = "campaign.json";
const SUMMARIES: [&str; 2] = ["summary.json", "junit.xml"];
const FINDINGS: &str = "findings";

/// A campaign's folder, which no other campaign can use while this lives.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Creates the folder if need be, and locks it.
    pub fn open(path: &Path) -> Result<Folder, Error> {
        fs::create_dir_all(path.join(FINDINGS)).map_err(Error::writing(path))?;
        let lock = File::create(path.join(".lock")).map_err(Error::writing(path))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => Err(Error::Busy(path.to_owned())),
            // Some network file systems have no locks, and campaigns should run there too.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Folder { path: path.to_owned(), _lock: lock }),
        }
    }

    /// Saves a summary in its two formats.
    pub fn write_summaries(&self, json: &str, junit: &str) -> Result<(), Error> {
        SUMMARIES.iter().zip([json, junit]).try_for_each(|(name, text)| self.write(name, text))
    }

    /// An old summary that says "passed" must not outlive a campaign that goes on and is killed.
    pub(super) fn remove_summaries(&self) -> Result<(), Error> {
        let mut paths = SUMMARIES.iter().map(|name| self.path.join(name)).filter(|path| path.exists());
        paths.try_for_each(|path| fs::remove_file(&path).map_err(Error::writing(&path)))
    }

    /// Replaces the file `name` in one step, so that a crash or a full disk leaves the old one.
    pub(super) fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        let (draft, path) = (self.path.join(".draft"), self.path.join(name));
        let write = || -> io::Result<()> {
            let mut file = File::create(&draft)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(&draft, &path)
        };
        write().inspect_err(|_| drop(fs::remove_file(&draft))).map_err(Error::writing(&path))?;
        // This orders the renames on disk. Not every system can open a folder.
        let _ = path.parent().map(|parent| File::open(parent).and_then(|parent| parent.sync_all()));
        Ok(())
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn occupied(&self, reason: String) -> Error {
        Error::Occupied { path: self.path.clone(), reason }
    }

    /// The state that an earlier campaign left here.
    pub(super) fn ledger(&self) -> Result<Option<Ledger>, Error> {
        if self.path.join(STATE).exists() {
            Ledger::load(&self.path).map(Some)
        } else if json_files(&self.path.join(FINDINGS))?.is_empty() {
            Ok(None)
        } else {
            Err(self.occupied(format!("holds findings but no {STATE}")))
        }
    }
}

/// `text` as a part of a file name on any system.
pub(super) fn slug(text: &str) -> String {
    let words: Vec<&str> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("-").chars().take(120).collect()
}

/// Where the finding of one shape is, from the campaign's folder.
pub(super) fn finding_file(engine: &str, shape: &str) -> String {
    format!("{FINDINGS}/{}_{}.json", slug(engine), slug(shape))
}

pub(super) fn json_files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let paths = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(Error::reading(folder))?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")));
    paths.sort();
    Ok(paths)
}

pub(super) fn to_json(content: &impl Serialize) -> String {
    #[derive(Serialize)]
    struct Versioned<T> {
        format: u32,
        #[serde(flatten)]
        content: T,
    }
    let text = serde_json::to_string_pretty(&Versioned { format: FORMAT, content });
    text.expect("its maps have text for keys") + "\n"
}

/// Reads a file that [`to_json`] wrote, also after an editor saved it with a byte-order mark.
pub(super) fn load<T: DeserializeOwned>(path: &Path, what: &'static str) -> Result<T, Error> {
    #[derive(Deserialize)]
    #[serde(expecting = "a JSON object with a \"format\"")]
    struct Header {
        format: std::num::NonZeroU64,
    }
    let damaged = |reason: String| Error::Damaged { path: path.to_owned(), what, reason };
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
    if read.map_err(Error::reading(path))? as u64 > LARGEST_FILE {
        return Err(damaged(format!("it is larger than {} MiB", LARGEST_FILE >> 20)));
    }
    let text = decode(&bytes).ok_or_else(|| damaged("it is not text in UTF-8 or UTF-16".to_owned()))?;
    let header: Header = serde_json::from_str(&text).map_err(|error| damaged(error.to_string()))?;
    if header.format.get() > u64::from(FORMAT) {
        return Err(Error::NewerFormat { path: path.to_owned(), found: header.format.get(), known: FORMAT });
    }
    serde_json::from_str(&text).map_err(|error| damaged(error.to_string()))
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>()).ok()
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).ok(),
    };
    Some(text?.trim_start_matches('\u{feff}').to_owned())
}
