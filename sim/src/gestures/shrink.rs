//! Cuts a script down to what its failure needs.

use super::Failure;
use super::script::Script;
use crate::tap::Tap;

/// Four multiframes, in seconds: steps that move by this much keep their place among the broadcasts.
const CYCLE: f64 = 4.08;

impl Script {
    /// Leaves out steps, handsets, the flood, the loss and idle time, for as long as a failure of the
    /// same kind remains. `tap` makes the tap for each run.
    pub fn shrunk<T: Tap>(&self, failure: &Failure, mut tap: impl FnMut() -> T) -> (Self, Failure) {
        let (mut script, mut failure) = (self.clone(), failure.clone());
        let (mut nth, mut has_shrunk) = (0, false);
        loop {
            let Some(smaller) = script.smaller().into_iter().nth(nth) else {
                if !has_shrunk {
                    return (script, failure);
                }
                (nth, has_shrunk) = (0, false);
                continue;
            };
            match smaller.run(&mut tap()).failures.into_iter().find(|found| found.kind == failure.kind) {
                Some(found) => (script, failure, has_shrunk) = (smaller, found, true),
                None => nth += 1,
            }
        }
    }

    /// Each script that lacks one part of this one.
    fn smaller(&self) -> Vec<Self> {
        let mut scripts = Vec::new();
        let mut add = |change: &dyn Fn(&mut Self)| {
            let mut script = self.clone();
            change(&mut script);
            scripts.push(script);
        };
        if self.flood.is_some() {
            add(&|script| script.flood = None);
        }
        if self.loss > 0.0 {
            add(&|script| script.loss = 0.0);
        }
        if self.emergency.is_some() {
            add(&|script| script.emergency = None);
        }
        for nth in (0..self.gestures.len()).rev() {
            add(&|script| _ = script.gestures.remove(nth));
        }
        let button = self.emergency.map(|emergency| (emergency.at, Some(emergency.caller.0)));
        let steps: Vec<_> = self.gestures.iter().map(|step| (step.at, step.handset)).chain(button).collect();
        for (nth, users) in self.users.iter().enumerate().rev() {
            let numbers = users.issi..users.issi + users.count;
            let acts = steps.iter().any(|(_, handset)| handset.is_some_and(|issi| numbers.contains(&issi)));
            let floods = self.flood.is_some() && users.count > 1;
            if !acts && !floods && self.users.len() > 1 {
                add(&|script| _ = script.users.remove(nth));
            }
        }
        if steps.iter().all(|(at, _)| *at > 2.0 * CYCLE) && self.duration > 2.0 * CYCLE {
            add(&Self::start_sooner);
        }
        if steps.iter().all(|(at, _)| *at < self.duration - 4.0) && self.duration > 4.0 {
            add(&|script| script.duration -= 3.0);
        }
        scripts
    }

    fn start_sooner(&mut self) {
        for gesture in &mut self.gestures {
            gesture.at -= CYCLE;
        }
        if let Some(emergency) = &mut self.emergency {
            emergency.at = ((emergency.at - CYCLE) * 100.0).round() / 100.0;
        }
        self.duration -= CYCLE.floor();
    }
}
