//! Times emergencies on simulated air: from the button to the first word that a member hears.

use std::fmt::Write;

use clearway_air::Ssi;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::event::{Event, Seen};
use crate::scenario::Scenario;
use crate::simulation::Simulation;

/// One cell of one carrier. The second is added for a member who changes cell.
const NETWORK: &str = r#"
network = { mcc = 901, mnc = 9999, admit = "all" }
group = [{ id = "9000-9999" }]
[[cell]]
name = "here"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
"#;
const SECOND_CELL: &str = r#"
[[cell]]
name = "there"
location_area = 2
colour_code = 2
carriers = ["438.525 MHz"]
duplex_spacing = "5 MHz"
"#;
/// Seconds after which every handset has registered and the first calls are up.
const SETTLED: f64 = 8.0;
/// Seconds for which the last press of a run is followed.
const PATIENCE: f64 = 6.0;
/// Four multiframes: the period of the broadcasts and of the linearization subslots.
const CYCLE: f64 = 4.08;
/// The timeslots of one carrier that calls can have.
const CHANNELS: u32 = 3;

/// What stands in an emergency's way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Obstacle {
    /// Every channel has a talker. Half of them miss every release, and a quarter of the emergency
    /// callers skip linearization.
    FullCell,
    /// The same, in a flood of texts or registrations that began up to half a minute before.
    Flood,
    /// Someone talks, and another listener presses PTT at the same moment as the emergency.
    CollidingPtt,
    /// Someone talks, and a tenth of all blocks are lost.
    LossyPtt,
    /// The member fades, scans another group or changes cell. The time counts from when it is back.
    MemberOutOfReach,
}

impl Obstacle {
    /// Each of them.
    pub const ALL: &[Self] =
        &[Self::FullCell, Self::Flood, Self::CollidingPtt, Self::LossyPtt, Self::MemberOutOfReach];

    /// Makes that many presses at random moments. The same `seed` gives the same result.
    pub fn measure(self, presses: usize, seed: u64) -> FirstWords {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut words = FirstWords::default();
        while words.seconds.len() < presses {
            let plan = match self {
                Self::FullCell => Plan::full_cell(&mut rng, CYCLE),
                Self::Flood => Plan::flood(&mut rng),
                Self::CollidingPtt => Plan::colliding_ptt(&mut rng),
                Self::LossyPtt => Plan::lossy_ptt(&mut rng),
                Self::MemberOutOfReach => Plan::member_out_of_reach(&mut rng),
            };
            words.add(&plan, rng.random::<u32>().into(), presses);
        }
        words.seconds.sort_by(f64::total_cmp);
        words
    }
}

/// The result of [`Obstacle::measure`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FirstWords {
    /// The wait of each press, the shortest first. It is infinite if the member had heard nothing by
    /// the end of the run, at least 6 s later.
    pub seconds: Vec<f64>,
    /// The runs of another call's speech that the members heard.
    pub leaks: usize,
    /// The scenario with the longest wait; its first line gives the seed.
    pub worst_scenario: String,
}

impl FirstWords {
    /// The wait that this share of the presses does not exceed; 1.0 gives the longest.
    pub fn within(&self, share: f64) -> f64 {
        let count = (share * self.seconds.len() as f64).ceil() as usize;
        self.seconds.get(count.saturating_sub(1)).copied().unwrap_or(f64::NAN)
    }

    fn add(&mut self, plan: &Plan, seed: u64, most: usize) {
        let text = plan.scenario();
        let scenario = Scenario::parse(&text).expect("the plans are valid scenarios");
        let mut heard = Vec::new();
        let mut simulation = Simulation::new(&scenario, seed).expect("blocks need no tuning");
        simulation.run(&mut (), |Event { handset, seen, .. }| {
            if let Seen::Heard { from, start, .. } = seen {
                heard.push((handset, from, start));
            }
        });
        for press in plan.presses.iter().take(most - self.seconds.len()) {
            let mut wait = f64::INFINITY;
            for &(_, from, start) in heard.iter().filter(|(handset, ..)| *handset == press.member) {
                if from == press.caller {
                    wait = wait.min(start - press.counts_from);
                } else if plan.victims.contains(&from) {
                    self.leaks += 1;
                }
            }
            if self.seconds.iter().all(|&other| other < wait) {
                self.worst_scenario = format!("# --seed {seed}\n{text}");
            }
            self.seconds.push(wait);
        }
    }
}

/// One emergency, and the member who is to hear it.
struct Press {
    caller: Ssi,
    member: Ssi,
    counts_from: f64,
}

/// One run, as the entries of a scenario's tables.
#[derive(Default)]
struct Plan {
    handsets: Vec<String>,
    steps: Vec<String>,
    loads: Vec<String>,
    loss: f64,
    second_cell: bool,
    presses: Vec<Press>,
    /// The talkers whom no member may hear.
    victims: Vec<Ssi>,
}

impl Plan {
    fn handset(&mut self, issi: u32, groups: &[u32], more: &str) {
        self.handsets.push(format!("issi = {issi}, groups = {groups:?}{more}"));
    }

    fn step(&mut self, at: f64, handset: u32, action: &str) {
        self.steps.push(format!("at = {at:.4}, handset = {handset}, do = {action}"));
    }

    fn call(&mut self, at: f64, handset: u32, group: u32, priority: u8) {
        self.step(at, handset, &format!("'call', to = {group}, priority = {priority}"));
    }

    fn time(&mut self, caller: u32, member: u32, counts_from: f64) {
        self.presses.push(Press { caller: Ssi(caller), member: Ssi(member), counts_from });
    }

    fn scenario(&self) -> String {
        let mut text = String::new();
        for (name, entries) in [("handset", &self.handsets), ("step", &self.steps), ("load", &self.loads)] {
            let entries: String = entries.iter().map(|entry| format!("  {{ {entry} }},\n")).collect();
            let _ = writeln!(text, "{name} = [\n{entries}]");
        }
        let duration = self.presses.iter().map(|press| press.counts_from).fold(0.0, f64::max) + PATIENCE;
        let _ = write!(text, "sim = {{ duration = {duration:.2}, air = 'blocks', loss = {:?} }}", self.loss);
        text + NETWORK + if self.second_cell { SECOND_CELL } else { "" }
    }

    /// Three emergencies take the three channels, one after another, each within `spread` seconds.
    fn full_cell(rng: &mut SmallRng, spread: f64) -> Self {
        let (mut plan, mut at) = (Self::default(), SETTLED);
        for nth in 0..CHANNELS {
            let (victim, caller, member) = (101 + nth, 201 + nth, 301 + nth);
            let stops = if rng.random_bool(0.5) { "late" } else { "at_once" };
            plan.handset(victim, &[9001 + nth], &format!(", options.stops = '{stops}'"));
            plan.call(6.0 + 0.4 * f64::from(nth), victim, 9001 + nth, 3);
            plan.victims.push(Ssi(victim));

            plan.handset(
                caller,
                &[9101 + nth],
                &format!(", options.skips_linearization = {}", rng.random_bool(0.25)),
            );
            plan.handset(member, &[9101 + nth], "");
            at += rng.random_range(0.0..spread);
            plan.call(at, caller, 9101 + nth, 15);
            plan.time(caller, member, at);
            at += 1.0;
        }
        plan
    }

    fn flood(rng: &mut SmallRng) -> Self {
        let mut plan = Self::full_cell(rng, 10.0);
        let count = *[20, 60, 200].choose(rng).unwrap_or(&60);
        let rate = *[2, 5, 10, 50].choose(rng).unwrap_or(&10);
        // They are switched on as the flood begins, which is a flood of registrations in itself.
        plan.handset(1000, &[], &format!(", count = {count}, off = true"));
        let kind = *["sds", "sds", "status", "stranger", "stranger"].choose(rng).unwrap_or(&"sds");
        if kind != "stranger" {
            for issi in 1000..1000 + count {
                plan.step(SETTLED - 1.0, issi, "'power_on'");
            }
        }
        let (last, from) = (999 + count, SETTLED - 1.0);
        plan.loads.push(format!(
            "kind = '{kind}', handsets = '1000-{last}', rate = {rate}, between = [{from}, 1e3]"
        ));
        plan
    }

    /// 101 talks, 102 has the emergency, and 103 is to hear it. Gives the moment of the press as well.
    fn busy_channel(rng: &mut SmallRng, settled: f64) -> (Self, f64) {
        let (mut plan, at) = (Self::default(), settled + rng.random_range(0.0..CYCLE));
        plan.handset(101, &[9001], ", count = 4");
        plan.call(6.0, 101, 9001, 3);
        plan.step(at, 102, "'press', demand = 'emergency'");
        plan.time(102, 103, at);
        (plan, at)
    }

    fn colliding_ptt(rng: &mut SmallRng) -> Self {
        let (mut plan, at) = Self::busy_channel(rng, SETTLED);
        plan.step(at, 104, "'press'");
        plan
    }

    /// With loss it takes longer until everyone is in the call.
    fn lossy_ptt(rng: &mut SmallRng) -> Self {
        Self { loss: 0.1, ..Self::busy_channel(rng, 2.0 * SETTLED).0 }
    }

    /// 201 has the emergency. Member 301 is idle, or listens to 101 or 102 in another of its groups.
    fn member_out_of_reach(rng: &mut SmallRng) -> Self {
        let (mut plan, at) = (Self::default(), SETTLED + rng.random_range(0.0..CYCLE));
        plan.handset(101, &[9001], ", count = 2, per_group = 1");
        plan.handset(201, &[9101], "");
        plan.call(at, 201, 9101, 15);
        if rng.random_bool(0.5) {
            plan.call(5.0, 101, 9001, 3);
        }
        let (mut stands, mut reachable) = ("", at);
        match rng.random_range(0..3) {
            0 => {
                let (begins, seconds) = (at - 0.1, rng.random_range(0.5..5.0));
                plan.step(begins, 301, &format!("'fade', seconds = {seconds:.4}"));
                reachable = begins + seconds;
            }
            1 => {
                // It leaves the call in which the network would look for it, for one that starts later.
                plan.step(6.0, 301, "'hang_up'");
                plan.call(6.5, 102, 9002, 3);
            }
            _ => {
                // It is between two cells as the emergency starts.
                (plan.second_cell, stands) = (true, ", cell = 'there'");
                let seconds = rng.random_range(0.2..1.0);
                plan.step(at - 0.1, 301, &format!("'fade', seconds = {seconds:.4}"));
                reachable = at - 0.1 + seconds;
                plan.step(reachable, 301, "'move', cell = 'here'");
            }
        }
        plan.handset(301, &[9001, 9002, 9101], stands);
        plan.time(201, 301, reachable);
        plan
    }
}
