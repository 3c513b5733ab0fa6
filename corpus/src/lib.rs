//! The worked examples that ship with txplore.
