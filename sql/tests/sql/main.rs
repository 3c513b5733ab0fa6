//! Tests of SQL scenarios.

mod semantics;
