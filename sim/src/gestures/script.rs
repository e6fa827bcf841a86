//! A scenario as the parts that can be left out of it, and how it is run.

use std::fmt::Write;

use clearway_air::{Ssi, Tsi};

use super::promise::Judge;
use super::{Failure, Outcome};
use crate::event::{Event, Seen};
use crate::scenario::Scenario;
use crate::simulation::Simulation;
use crate::tap::Tap;

/// One `[[step]]`.
#[derive(Debug, Clone)]
pub(super) struct Gesture {
    pub at: f64,
    /// Without one, it happens to the first network.
    pub handset: Option<u32>,
    /// The value of `do`, and the keys that go with it.
    pub action: String,
}

/// How an emergency is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Button {
    /// A set-up at priority 15 to this group.
    Setup(Tsi),
    /// An emergency demand for the floor, in whichever group call the handset is in.
    Ptt,
}

/// The closing emergency. Its caller holds PTT to the end of the run.
#[derive(Debug, Clone, Copy)]
pub(super) struct Emergency {
    pub at: f64,
    pub caller: Ssi,
    pub button: Button,
}

impl Emergency {
    fn gesture(self) -> Gesture {
        let action = match self.button {
            Button::Setup(group) => format!("'call', to = '{group}', priority = 15"),
            Button::Ptt => "'press', demand = 'emergency'".into(),
        };
        Gesture { at: self.at, handset: Some(self.caller.0), action }
    }
}

/// One `[[handset]]`.
#[derive(Debug, Clone)]
pub(super) struct Users {
    pub issi: u32,
    pub count: u32,
    /// Its other keys.
    pub keys: String,
}

/// What some users do, in which networks, and with which seed.
#[derive(Debug, Clone)]
pub struct Script {
    pub(super) seed: u64,
    /// The configuration of the networks.
    pub(super) networks: String,
    pub(super) users: Vec<Users>,
    pub(super) gestures: Vec<Gesture>,
    /// The keys of a `[[load]]`.
    pub(super) flood: Option<String>,
    pub(super) loss: f64,
    pub(super) emergency: Option<Emergency>,
    pub(super) duration: f64,
}

fn write_array(text: &mut String, name: &str, entries: impl IntoIterator<Item = String>) {
    let entries: String = entries.into_iter().map(|entry| format!("  {{ {entry} }},\n")).collect();
    if !entries.is_empty() {
        let _ = writeln!(text, "{name} = [\n{entries}]");
    }
}

impl Script {
    /// Runs it on air made of blocks. `tap` may break the base station on purpose.
    pub fn run(&self, tap: &mut impl Tap) -> Outcome {
        let scenario = Scenario::parse(&self.text(None)).expect("scripts are valid scenarios");
        let mut simulation = Simulation::new(&scenario, self.seed).expect("blocks need no tuning");
        let mut outcome = Outcome::default();
        if let Some(emergency) = self.emergency {
            outcome = Judge::new(emergency, &scenario).follow(&mut simulation, tap);
        }
        for breach in simulation.run(tap, drop).breaches {
            if let Event { seen: Seen::Breach { rule, detail }, t, handset } = breach {
                let detail = format!("{handset} at {t:.2} s: {detail}");
                outcome.failures.push(Failure { kind: rule, detail, expectation: None });
            }
        }
        outcome
    }

    /// A scenario file that fails as `failure` says. Its first line gives the seed.
    pub fn file(&self, failure: &Failure) -> String {
        let Failure { kind, detail, expectation } = failure;
        format!("# --seed {}\n# {kind}: {detail}\n{}", self.seed, self.text(expectation.clone()))
    }

    /// The number of its steps.
    pub fn steps(&self) -> usize {
        self.gestures.len() + usize::from(self.emergency.is_some())
    }

    fn text(&self, expectation: Option<String>) -> String {
        let mut gestures = self.gestures.clone();
        gestures.extend(self.emergency.map(Emergency::gesture));
        gestures.sort_by(|a, b| a.at.total_cmp(&b.at));
        let steps = gestures.iter().map(|Gesture { at, handset, action }| match handset {
            Some(handset) => format!("at = {at:.2}, handset = {handset}, do = {action}"),
            None => format!("at = {at:.2}, do = {action}"),
        });
        let handsets = self.users.iter().map(|Users { issi, count, keys }| match count {
            1 => format!("issi = {issi}, {keys}"),
            _ => format!("issi = {issi}, count = {count}, {keys}"),
        });
        let mut text = String::new();
        write_array(&mut text, "handset", handsets);
        write_array(&mut text, "step", steps);
        write_array(&mut text, "load", self.flood.clone());
        write_array(&mut text, "expect", expectation);
        let Self { duration, loss, networks, .. } = self;
        let _ =
            write!(text, "sim = {{ duration = {duration:.0}, air = 'blocks', loss = {loss:?} }}\n{networks}");
        text
    }
}
