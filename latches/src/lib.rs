//! B+ tree latching protocols for txplore.
