//! `[[load]]`: things that users do at random, as Poisson arrivals with exponential holding times.

mod report;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use clearway_air::{Priority, SlotTime, Ssi};
use clearway_cmce::pdu::{Cause, Communication, Demand};
use clearway_sdr_config::{Invalid, parse_ids};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde::Deserialize;

pub use self::report::{LoadReport, Prediction, PriorityReport};
use self::report::{Outcome, Tally};
use crate::action::{Action, Dial, Text};
use crate::event::{Event, Seen};
use crate::handset::Handset;
use crate::scenario::Scenario;

/// Strangers take identities from here on.
const FIRST_STRANGER: u32 = 8_000_000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    /// A call to the handset's first group, in which it talks until it hangs up.
    #[default]
    Group,
    Individual,
    Duplex,
    Sds,
    Status,
    /// A listener presses PTT.
    Press,
    /// It is switched off, and on again.
    Reboot,
    /// Its battery is pulled, and put back.
    Vanish,
    Fade,
    Babble,
    Move,
    /// It comes back with an identity never seen before, and sends a text.
    Stranger,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Load {
    #[serde(default)]
    kind: Kind,
    /// Who does it, as a range; without it, all.
    handsets: Option<String>,
    /// Arrivals a second, among them all.
    rate: f64,
    /// The mean of how long it lasts.
    #[serde(default = "ten")]
    hold: f64,
    #[serde(default)]
    priority: Priority,
    between: Option<[f64; 2]>,
}

fn ten() -> f64 {
    10.0
}

impl Load {
    fn members(&self, scenario: &Scenario) -> Result<Vec<usize>, Invalid> {
        let range = self.handsets.as_deref().map(parse_ids).transpose().map_err(|e| e.within("handsets"))?;
        let all = scenario.handsets.iter().map(|placed| &placed.codeplug).enumerate();
        let able = all.filter(|(_, plug)| self.kind != Kind::Group || !plug.groups.is_empty());
        Ok(able
            .filter(|(_, plug)| range.is_none_or(|range| range.contains(plug.itsi.ssi)))
            .map(|(at, _)| at)
            .collect())
    }

    pub fn validate(&self, scenario: &Scenario) -> Result<(), Invalid> {
        Invalid::unless_in("rate", self.rate, 1e-9..=1000.0)?;
        Invalid::unless_in("hold", self.hold, 0.01..=86_400.0)?;
        Invalid::unless_in("priority", self.priority.0, 0..=15)?;
        if self.between.is_some_and(|[from, until]| !(0.0..=until).contains(&from)) {
            return Err(Invalid::new(
                "between",
                "it ends before it begins",
                "write two times, the earlier first",
            ));
        }
        if self.members(scenario)?.is_empty() {
            let remedy = "name a range that holds a [[handset]]; for group calls it needs `groups`";
            return Err(Invalid::new("handsets", "no handset can offer this load", remedy));
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Stream {
    load: Load,
    members: Vec<usize>,
    /// Seconds.
    next: f64,
}

/// A call that the load has asked for, as its caller sees it.
#[derive(Debug, Clone, Copy)]
struct Attempt {
    to: Ssi,
    priority: Priority,
    hold: f64,
    sent: Option<f64>,
    queued: bool,
    connected: Option<f64>,
    /// When the user hangs up.
    ends: Option<u64>,
}

/// What is due later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Then {
    HangUp,
    Release,
    PowerOn,
}

#[derive(Debug)]
pub(crate) struct Generator {
    streams: Vec<Stream>,
    attempts: Vec<Option<Attempt>>,
    due: BinaryHeap<Reverse<(u64, usize, Then)>>,
    tally: Tally,
    strangers: u32,
    /// The traffic channels, if there is only one cell.
    channels: Option<usize>,
    rng: SmallRng,
}

fn exponential(rng: &mut SmallRng, mean: f64) -> f64 {
    -mean * (1.0 - rng.random::<f64>()).ln()
}

impl Generator {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed.rotate_left(17));
        let streams = scenario.loads.iter().map(|load| Stream {
            members: load.members(scenario).unwrap_or_default(),
            next: load.between.map_or(0.0, |[from, _]| from) + exponential(&mut rng, 1.0 / load.rate),
            load: load.clone(),
        });
        Self {
            streams: streams.collect(),
            attempts: vec![None; scenario.handsets.len()],
            due: BinaryHeap::new(),
            tally: Tally::default(),
            strangers: 0,
            channels: (scenario.cells.len() == 1).then(|| 4 * scenario.cells[0].site.carriers.len() - 1),
            rng,
        }
    }

    /// Adds what users do in this slot to `actions`.
    pub fn offer(
        &mut self,
        slot: u64,
        scenario: &Scenario,
        handsets: &mut [Handset],
        actions: &mut Vec<(usize, Action)>,
    ) {
        while let Some(&Reverse((when, at, then))) = self.due.peek().filter(|due| due.0.0 <= slot) {
            self.due.pop();
            match then {
                Then::HangUp if self.attempts[at].is_some_and(|attempt| attempt.ends == Some(when)) => {
                    actions.push((at, Action::HangUp {}));
                }
                Then::HangUp => {}
                Then::Release => actions.push((at, Action::Release {})),
                Then::PowerOn => actions.push((at, Action::PowerOn {})),
            }
        }
        let now = SlotTime(slot).seconds();
        for stream in 0..self.streams.len() {
            while self.streams[stream].next <= now {
                let Stream { load, next, .. } = &mut self.streams[stream];
                *next += exponential(&mut self.rng, 1.0 / load.rate);
                if load.between.is_some_and(|[_, until]| now > until) {
                    *next = f64::INFINITY;
                } else {
                    self.arrive(stream, slot, scenario, handsets, actions);
                }
            }
        }
    }

    fn arrive(
        &mut self,
        stream: usize,
        slot: u64,
        scenario: &Scenario,
        handsets: &mut [Handset],
        actions: &mut Vec<(usize, Action)>,
    ) {
        let Stream { load, members, .. } = &self.streams[stream];
        let is_call = matches!(load.kind, Kind::Group | Kind::Individual | Kind::Duplex);
        let hold = exponential(&mut self.rng, load.hold);
        let able = |at: &usize| match load.kind {
            _ if is_call => handsets[*at].is_idle() && self.attempts[*at].is_none(),
            Kind::Press => !handsets[*at].is_idle() && self.attempts[*at].is_none(),
            _ => true,
        };
        let able: Vec<_> = members.iter().copied().filter(able).collect();
        let Some(&at) = able.choose(&mut self.rng) else { return };
        let other = members.choose(&mut self.rng).map_or(at, |other| *other);
        let (other, until) = (scenario.handsets[other].codeplug.itsi.ssi, slot + SlotTime::slots(hold));
        let mut later = |then| self.due.push(Reverse((until, at, then)));
        let action = match load.kind {
            Kind::Group | Kind::Individual | Kind::Duplex => {
                let (to, kind) = match load.kind {
                    Kind::Group => (scenario.handsets[at].codeplug.groups[0], Communication::Group),
                    _ => (other.into(), Communication::Individual),
                };
                let priority = load.priority;
                self.attempts[at] = Some(Attempt {
                    to: to.ssi,
                    priority,
                    hold,
                    sent: None,
                    queued: false,
                    connected: None,
                    ends: None,
                });
                Action::Call(Dial {
                    kind: Some(kind),
                    duplex: load.kind == Kind::Duplex,
                    ..Dial::new(to, priority)
                })
            }
            Kind::Sds => {
                Action::Sds(Text { report: true, ..Text::new(other, "load ".repeat(1 + hold as usize % 20)) })
            }
            Kind::Status => Action::Status { to: other.into(), status: 32_768 },
            Kind::Press => {
                later(Then::Release);
                Action::Press {
                    demand: [Demand::Low, Demand::High, Demand::Preemptive][self.rng.random_range(0..3)],
                }
            }
            Kind::Reboot | Kind::Vanish => {
                later(Then::PowerOn);
                if let Some(attempt) = self.attempts[at].take() {
                    self.tally.count(attempt.priority, Outcome::Abandoned);
                }
                if load.kind == Kind::Reboot { Action::PowerOff {} } else { Action::Vanish {} }
            }
            Kind::Fade => Action::Fade { seconds: hold },
            Kind::Babble => Action::Babble { seconds: hold },
            Kind::Move => {
                let cell = &scenario.cells[self.rng.random_range(0..scenario.cells.len())];
                Action::Move { cell: cell.site.name.clone(), abrupt: self.rng.random_ratio(1, 4) }
            }
            Kind::Stranger => {
                self.strangers = (self.strangers + 1) % FIRST_STRANGER;
                handsets[at].reprogram(Ssi(FIRST_STRANGER + self.strangers));
                actions.push((at, Action::PowerOn {}));
                Action::Sds(Text::new(other, "hello"))
            }
        };
        actions.push((at, action));
    }

    /// Follows the calls that the load has made.
    pub fn observe(&mut self, at: usize, event: &Event) {
        let Some(attempt) = &mut self.attempts[at] else { return };
        let outcome = match event.seen {
            Seen::SetupSent { .. } => return attempt.sent = attempt.sent.or(Some(event.t)),
            Seen::Queued {} => return attempt.queued = true,
            Seen::Connected { peer, .. } if peer == attempt.to && attempt.connected.is_none() => {
                let ends = SlotTime::slots(event.t + attempt.hold);
                (attempt.connected, attempt.ends) = (Some(event.t), Some(ends));
                self.due.push(Reverse((ends, at, Then::HangUp)));
                let wait = event.t - attempt.sent.unwrap_or(event.t);
                return self.tally.connected(attempt.priority, wait, attempt.queued);
            }
            Seen::Released { peer, cause } if peer == attempt.to => match (attempt.connected, cause) {
                (Some(_), Cause::PREEMPTED) => Outcome::Preempted,
                (Some(_), _) => Outcome::Completed,
                (None, Cause::CONGESTION | Cause::TIMER | Cause::PREEMPTED) => Outcome::Blocked,
                (None, _) => Outcome::Refused,
            },
            Seen::Left { peer, .. } if peer == attempt.to => match attempt.connected {
                Some(_) => Outcome::Completed,
                None => Outcome::Abandoned,
            },
            _ => return,
        };
        self.tally.count(attempt.priority, outcome);
        if let Some(connected) = attempt.connected {
            self.tally.held(attempt.priority, event.t - connected);
        }
        self.attempts[at] = None;
    }

    pub fn report(&self, seconds: f64) -> Option<LoadReport> {
        let mut report = self.tally.report(seconds)?;
        if let ([Stream { load, .. }], [row], Some(channels)) =
            (&self.streams[..], &report.priorities[..], self.channels)
            && load.kind == Kind::Group
        {
            let [from, until] = load.between.unwrap_or([0.0, seconds]);
            let rate = row.connected as f64 / (until.min(seconds) - from);
            report.erlang_c = Prediction::new(channels, rate, row.mean_hold);
        }
        Some(report)
    }
}
