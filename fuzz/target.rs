//! Gives libFuzzer the check that `CLEARWAY_FUZZ` names. One program serves all, so it is linked once.
#![no_main]

use std::sync::LazyLock;

use clearway_fuzz::{TARGETS, Target};

static CHOSEN: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("CLEARWAY_FUZZ").unwrap_or_default();
    let target = TARGETS.iter().find(|target| target.name == name).expect("CLEARWAY_FUZZ must name a target");
    if let Some(corpus) = std::env::var_os("CLEARWAY_FUZZ_SEED_INTO") {
        for (number, seed) in (target.seeds)().iter().enumerate() {
            std::fs::write(std::path::Path::new(&corpus).join(format!("seed-{number}")), seed)
                .expect("a corpus folder");
        }
    }
    target
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&CHOSEN); }, |input: &[u8]| {
    (CHOSEN.check)(input);
});
