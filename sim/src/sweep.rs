//! Runs one scenario many times, so that a lucky seed or a lucky frame cannot pass it.

use std::fmt;

use clearway_air::SlotTime;
use serde::Serialize;

use crate::player::Verdict;
use crate::scenario::Scenario;
use crate::simulation::{SetupError, Simulation};

const FRAMES: u64 = SlotTime::MULTIFRAME / SlotTime::FRAME;
/// It has no factor in common with 18, so it reaches every frame, and a short sweep is spread out.
const FRAME_STRIDE: u64 = 7;

/// One run of a sweep. It is displayed as the flags with which `clearway sim` repeats it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SweepRun {
    /// For [`Simulation::new`].
    pub seed: u64,
    /// Seconds, for [`Scenario::shifted`].
    pub shift: f64,
}

impl SweepRun {
    /// The runs of a sweep, without end. The first is not shifted.
    ///
    /// Each 18 runs put every step into every frame, and each 72 into every slot of the multiframe.
    /// The slot changes only between rounds of 18: within one, it would carry some steps over the
    /// end of a frame, and so leave that frame out.
    pub fn all(first_seed: u64) -> impl Iterator<Item = Self> {
        (0..).map(move |nth: u64| {
            let frames = nth % FRAMES * FRAME_STRIDE % FRAMES;
            let slots = frames * SlotTime::FRAME + nth / FRAMES % SlotTime::FRAME;
            let milliseconds = (SlotTime(slots).seconds() * 1e3).round();
            Self { seed: first_seed.wrapping_add(nth), shift: milliseconds / 1e3 }
        })
    }

    /// Runs `scenario` to its end with this seed and shift.
    pub fn run(self, scenario: &Scenario) -> Result<Verdict, SetupError> {
        Ok(Simulation::new(&scenario.shifted(self.shift), self.seed)?.run(&mut (), drop))
    }
}

impl fmt::Display for SweepRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--seed {} --shift {}", self.seed, self.shift)
    }
}

/// Makes the first `runs` of [`SweepRun::all`], from seed 1, and gives those that failed.
pub fn sweep(scenario: &Scenario, runs: usize) -> Result<Vec<(SweepRun, Verdict)>, SetupError> {
    let mut failures = Vec::new();
    for run in SweepRun::all(1).take(runs) {
        let verdict = run.run(scenario)?;
        if !verdict.passed() {
            failures.push((run, verdict));
        }
    }
    Ok(failures)
}
