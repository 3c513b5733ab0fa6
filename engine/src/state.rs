//! Copying and fingerprinting states, which a search does at every step.

use std::any::Any;
use std::hash::{Hash, Hasher};

use crate::Engine;

/// Reduces states to 128 bits, reusing its buffer.
#[derive(Debug, Default)]
pub struct Fingerprinter {
    bytes: Vec<u8>,
}

impl Fingerprinter {
    /// The fingerprint of everything written since the last call.
    #[inline]
    pub fn take(&mut self) -> u128 {
        let fingerprint = xxhash_rust::xxh3::xxh3_128(&self.bytes);
        self.bytes.clear();
        fingerprint
    }
}

impl Hasher for Fingerprinter {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Enum discriminants come this way, and nearly all fit one byte.
    #[inline]
    fn write_isize(&mut self, value: isize) {
        self.write_usize(value as usize);
    }

    /// Lengths come this way, and are nearly always small too. So do addresses, which never are.
    #[inline]
    fn write_usize(&mut self, value: usize) {
        match u8::try_from(value) {
            Ok(small) if small < u8::MAX => self.bytes.push(small),
            _ => {
                let mut marked = [u8::MAX; 1 + size_of::<usize>()];
                marked[1..].copy_from_slice(&value.to_ne_bytes());
                self.write(&marked);
            }
        }
    }

    fn finish(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.bytes)
    }
}

/// `Clone` and `Hash` for a boxed [`Engine`]. Every engine that has those two gets it.
pub trait EngineState: Any + Send + Sync {
    #[doc(hidden)]
    fn boxed(&self) -> Box<dyn Engine>;
    #[doc(hidden)]
    fn copy_into(&self, target: &mut Box<dyn Engine>);
    #[doc(hidden)]
    fn fingerprint(&self, into: &mut Fingerprinter);
}

impl<E: Engine + Clone + Hash> EngineState for E {
    fn boxed(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn copy_into(&self, target: &mut Box<dyn Engine>) {
        match (target.as_mut() as &mut dyn Any).downcast_mut::<E>() {
            Some(same_type) => same_type.clone_from(self),
            None => *target = self.boxed(),
        }
    }

    fn fingerprint(&self, into: &mut Fingerprinter) {
        self.hash(into);
    }
}

impl Clone for Box<dyn Engine> {
    fn clone(&self) -> Self {
        self.as_ref().boxed()
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        source.as_ref().copy_into(self);
    }
}

/// Implements `Clone` for a struct so that `clone_from` reuses each field's allocation, which the
/// derived one does not. A field left out is a compile error.
#[doc(hidden)]
#[macro_export]
macro_rules! clone_in_place {
    ($type:ty { $($field:ident),* $(,)? }) => {
        impl Clone for $type {
            fn clone(&self) -> Self {
                Self { $($field: Clone::clone(&self.$field)),* }
            }

            #[inline]
            fn clone_from(&mut self, source: &Self) {
                $(self.$field.clone_from(&source.$field);)*
            }
        }
    };
}
