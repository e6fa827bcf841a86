//! What must hold for any input, as functions of a byte string.
//!
//! `scripts/fuzz` runs each [`Target`] under libFuzzer, guided by coverage. `make test` runs each on
//! its seeds and on seeded mutations of them. A check panics if the product does, or breaks a promise.

mod cell;
mod files;
mod link;
mod pdus;

pub struct Target {
    pub name: &'static str,
    /// Says whether the input was understood, so that a test can tell that it gets past the first byte.
    pub check: fn(&[u8]) -> bool,
    /// Inputs that are understood.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 9] = [
    Target { name: "mac", check: pdus::mac, seeds: pdus::mac_seeds },
    Target { name: "llc", check: pdus::llc, seeds: pdus::llc_seeds },
    Target { name: "layer3", check: pdus::layer3, seeds: pdus::layer3_seeds },
    Target { name: "supplementary", check: pdus::supplementary, seeds: pdus::supplementary_seeds },
    Target { name: "configuration", check: files::configuration, seeds: files::configuration_seeds },
    Target { name: "scenario", check: files::scenario, seeds: files::scenario_seeds },
    Target { name: "recording", check: files::recording, seeds: files::recording_seeds },
    Target { name: "link", check: link::link, seeds: link::seeds },
    Target { name: "cell", check: cell::cell, seeds: cell::seeds },
];
