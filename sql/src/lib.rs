//! SQL scenarios for txplore.
