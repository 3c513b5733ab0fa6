//! Keys, elements and names, each in one word.

use rustc_hash::FxHashMap;

/// An integer shifted left by one, or with the low bit set a position in [`Atoms`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Atom(i64);

impl Atom {
    /// `number` must have at most 18 digits.
    #[inline]
    pub const fn small(number: i64) -> Atom {
        Atom(number << 1)
    }

    pub fn as_integer(self) -> Option<i64> {
        (self.0 & 1 == 0).then_some(self.0 >> 1)
    }
}

/// The spellings of the atoms that are no small integers.
#[derive(Debug, Default)]
pub(super) struct Atoms {
    spellings: Vec<Box<str>>,
    known: FxHashMap<Box<str>, Atom>,
}

impl Atoms {
    pub fn intern(&mut self, spelling: &str) -> Atom {
        if let Some(&atom) = self.known.get(spelling) {
            return atom;
        }
        let atom = Atom((self.spellings.len() as i64) << 1 | 1);
        self.spellings.push(spelling.into());
        self.known.insert(spelling.into(), atom);
        atom
    }

    pub fn spell(&self, atom: Atom) -> String {
        match atom.as_integer() {
            Some(number) => number.to_string(),
            None => self.spellings[(atom.0 >> 1) as usize].to_string(),
        }
    }
}
