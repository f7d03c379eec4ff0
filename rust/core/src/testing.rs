//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// A configuration under which a property test tries the same cases at every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}
