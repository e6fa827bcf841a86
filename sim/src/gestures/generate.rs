//! Draws scripts.

use std::fmt::Write;

use clearway_air::{Mni, Ssi, Tsi};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::script::{Button, Emergency, Gesture, Script, Users};

/// Seconds after which the handsets have registered.
const SETTLED: f64 = 6.0;
const FIRST_USER: u32 = 101;
const FIRST_GROUP: u32 = 9001;
const FIRST_FLOODER: u32 = 1000;
/// The users and groups of [`Mix::Wide`]: more groups than a carrier has channels.
const USERS: u32 = 12;
const GROUPS: u32 = 5;
/// Seconds before the button in which the caller does nothing else, having let go of PTT.
const COMPOSURE: f64 = 1.2;

const ONE_CELL: &str = "\
network = { mcc = 901, mnc = 9999, admit = 'all' }
subscriber = [{ id = '101-108', ppc = 14 }]
group = [{ id = '9000-9999' }]
cell = [{ name = 'lab', location_area = 1, colour_code = 1, carriers = ['438.025 MHz'], duplex_spacing = '5 MHz' }]
";

/// What scripts are made of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mix {
    /// Eight users in one cell, on air that loses nothing, press buttons faster than calls can follow.
    Hasty,
    /// Twelve do so in up to three cells and two networks, with every kind of call, scan lists, loss,
    /// fades, moves, warnings, floods and a link that is cut. An emergency closes the run.
    Wide,
}

impl Mix {
    /// The same `seed` gives the same script.
    pub fn script(self, seed: u64) -> Script {
        let mut rng = SmallRng::seed_from_u64(seed);
        match self {
            Self::Hasty => hasty(&mut rng, seed),
            Self::Wide => World::new(rng).script(seed),
        }
    }
}

fn one_of<T: Copy>(rng: &mut SmallRng, choices: &[T]) -> T {
    *choices.choose(rng).expect("there is a choice")
}

fn pause(rng: &mut SmallRng) -> f64 {
    one_of(rng, &[0.05, 0.2, 0.5, 1.0, 2.5]) * rng.random_range(0.5..1.5)
}

fn hasty(rng: &mut SmallRng, seed: u64) -> Script {
    let (mut gestures, mut at) = (Vec::new(), SETTLED);
    for _ in 0..20 {
        at += pause(rng);
        let handset = rng.random_range(0..8);
        let other = FIRST_USER + (handset + rng.random_range(1..8)) % 8;
        let group = FIRST_GROUP + if rng.random_bool(0.7) { handset / 2 } else { 0 };
        let priority = one_of(rng, &[0, 3, 8, 12, 14, 15]);
        let demand = one_of(rng, &["low", "high", "preemptive", "emergency"]);
        let action = match rng.random_range(0..10) {
            0..3 => format!("'call', to = {group}, priority = {priority}"),
            3 => format!("'call', to = {other}, priority = {priority}"),
            4..6 => format!("'press', demand = '{demand}'"),
            6..8 => "'release'".into(),
            8 => "'hang_up'".into(),
            _ => format!("'sds', to = {other}, text = '{}'", "x".repeat(rng.random_range(1..100))),
        };
        gestures.push(Gesture { at, handset: Some(FIRST_USER + handset), action });
    }
    Script {
        seed,
        networks: ONE_CELL.into(),
        users: vec![Users { issi: FIRST_USER, count: 8, keys: "groups = [9001], per_group = 2".into() }],
        gestures,
        flood: None,
        loss: 0.0,
        emergency: None,
        duration: (at + 12.0).round(),
    }
}

#[derive(Debug, Clone, Copy)]
struct Cell {
    name: &'static str,
    mnc: u16,
    location_area: u16,
}

#[derive(Debug)]
struct User {
    itsi: Tsi,
    cell: Cell,
    groups: Vec<Tsi>,
}

/// The cells, groups and users of one script of [`Mix::Wide`].
struct World {
    rng: SmallRng,
    cells: Vec<Cell>,
    groups: Vec<Tsi>,
    users: Vec<User>,
    gestures: Vec<Gesture>,
}

fn identity(mnc: u16, ssi: u32) -> Tsi {
    Tsi { mni: Mni { mcc: 901, mnc }, ssi: Ssi(ssi) }
}

impl World {
    fn new(mut rng: SmallRng) -> Self {
        let mut cells = vec![Cell { name: "north", mnc: 1, location_area: 1 }];
        if rng.random_bool(0.6) {
            cells.push(Cell { name: "south", mnc: 1, location_area: one_of(&mut rng, &[1, 2]) });
        }
        if rng.random_bool(0.4) {
            cells.push(Cell { name: "abroad", mnc: 2, location_area: 3 });
        }
        let groups: Vec<Tsi> =
            (0..GROUPS).map(|nth| identity(one_of(&mut rng, &cells).mnc, FIRST_GROUP + nth)).collect();
        let mut users = Vec::new();
        for nth in 0..USERS {
            let cell = one_of(&mut rng, &cells);
            let mut scanned = vec![groups[(nth % GROUPS) as usize]];
            for _ in 0..one_of(&mut rng, &[0, 0, 1, 2]) {
                let group = one_of(&mut rng, &groups);
                if !scanned.contains(&group) {
                    scanned.push(group);
                }
            }
            users.push(User { itsi: identity(cell.mnc, FIRST_USER + nth), cell, groups: scanned });
        }
        Self { rng, cells, groups, users, gestures: Vec::new() }
    }

    fn script(mut self, seed: u64) -> Script {
        let loss = one_of(&mut self.rng, &[0.0, 0.0, 0.0, 0.02, 0.1]);
        let mut at = SETTLED;
        for _ in 0..24 {
            at += pause(&mut self.rng);
            let user = self.any_user();
            let action = self.any_action(user);
            self.add(at, user, action);
        }
        let emergency = self.closing_emergency(at);
        self.aftermath(emergency);
        self.cut_link(emergency.at);
        let mut users: Vec<Users> = (0..self.users.len()).map(|user| self.handset(user)).collect();
        let flood = self.rng.random_bool(0.2).then(|| self.flood(emergency.at, &mut users));
        Script {
            seed,
            networks: self.networks(),
            users,
            gestures: self.gestures,
            flood,
            loss,
            emergency: Some(emergency),
            duration: (emergency.at + if loss > 0.0 { 24.0 } else { 14.0 }).ceil(),
        }
    }

    fn add(&mut self, at: f64, user: usize, action: String) {
        self.gestures.push(Gesture { at, handset: Some(self.users[user].itsi.ssi.0), action });
    }

    fn any_user(&mut self) -> usize {
        self.rng.random_range(0..self.users.len())
    }

    fn another_user(&mut self, user: usize) -> usize {
        (user + self.rng.random_range(1..self.users.len())) % self.users.len()
    }

    /// Mostly one of its own.
    fn group_for(&mut self, user: usize) -> Tsi {
        let groups = if self.rng.random_bool(0.85) { &self.users[user].groups } else { &self.groups };
        one_of(&mut self.rng, groups)
    }

    fn any_action(&mut self, user: usize) -> String {
        let priority = one_of(&mut self.rng, &[0, 0, 3, 3, 8, 8, 12, 13, 14, 15]);
        match self.rng.random_range(0..20) {
            0..5 => {
                let kind = one_of(&mut self.rng, &["group", "group", "broadcast", "acknowledged_group"]);
                format!("'call', to = '{}', priority = {priority}, kind = '{kind}'", self.group_for(user))
            }
            5..7 => {
                let other = self.another_user(user);
                let kind = one_of(&mut self.rng, &["", "", ", duplex = true", ", hook = true"]);
                format!("'call', to = '{}', priority = {priority}{kind}", self.users[other].itsi)
            }
            7..10 => {
                let demands = ["low", "low", "high", "high", "preemptive", "preemptive", "emergency"];
                format!("'press', demand = '{}'", one_of(&mut self.rng, &demands))
            }
            10..13 => "'release'".into(),
            13..15 => "'hang_up'".into(),
            15..17 => self.text(user),
            17 => self.fade(),
            _ => self.change_of_cell(),
        }
    }

    fn text(&mut self, user: usize) -> String {
        let (other, length) = (self.another_user(user), self.rng.random_range(1..100));
        format!("'sds', to = '{}', text = '{}'", self.users[other].itsi, "x".repeat(length))
    }

    fn fade(&mut self) -> String {
        format!("'fade', seconds = {:.2}", self.rng.random_range(0.2..5.0))
    }

    fn change_of_cell(&mut self) -> String {
        let cell = one_of(&mut self.rng, &self.cells).name;
        format!("'move', cell = '{cell}', abrupt = {}", self.rng.random_bool(0.3))
    }

    fn closing_emergency(&mut self, last_gesture: f64) -> Emergency {
        // Steps are written to a hundredth of a second.
        let at = ((last_gesture + pause(&mut self.rng)) * 100.0).round() / 100.0;
        let user = self.any_user();
        let caller = self.users[user].itsi.ssi;
        let button =
            if self.rng.random_bool(0.6) { Button::Setup(self.group_for(user)) } else { Button::Ptt };
        self.gestures.retain(|gesture| gesture.handset != Some(caller.0) || gesture.at < at - COMPOSURE);
        if button == Button::Ptt {
            // Somebody gives it a call to press in.
            let (other, group) = (self.another_user(user), self.users[user].groups[0]);
            let (before, priority) = (self.rng.random_range(1.5..4.0), one_of(&mut self.rng, &[3, 8, 14]));
            self.add(at - before, other, format!("'call', to = '{group}', priority = {priority}"));
        }
        if button == Button::Ptt || self.rng.random_bool(0.5) {
            self.add(at - COMPOSURE, user, "'release'".into());
        }
        Emergency { at, caller, button }
    }

    /// The others go on around the emergency, but none of them chooses to leave it.
    fn aftermath(&mut self, emergency: Emergency) {
        let caller = (emergency.caller.0 - FIRST_USER) as usize;
        for _ in 0..6 {
            let (at, user) = (emergency.at + self.rng.random_range(-0.3..4.0), self.another_user(caller));
            let action = match self.rng.random_range(0..6) {
                0 | 1 => format!("'press', demand = '{}'", one_of(&mut self.rng, &["low", "preemptive"])),
                2 => self.text(user),
                3 => self.fade(),
                _ => self.change_of_cell(),
            };
            self.add(at, user, action);
        }
        // Earlier emergencies fall silent, or the closing one might wait for them to the end.
        if self.rng.random_bool(0.5) {
            for user in (0..self.users.len()).filter(|&user| user != caller) {
                let at = emergency.at + self.rng.random_range(0.5..3.0);
                self.add(at, user, "'release'".into());
            }
        }
    }

    fn cut_link(&mut self, button: f64) {
        if self.cells.iter().all(|cell| cell.mnc == 1) || self.rng.random_bool(0.6) {
            return;
        }
        let cut = self.rng.random_range(SETTLED.max(button - 12.0)..button + 2.0);
        self.gestures.push(Gesture { at: cut, handset: None, action: "'unlink'".into() });
        if self.rng.random_bool(0.5) {
            let mended = cut + self.rng.random_range(0.5..10.0);
            self.gestures.push(Gesture { at: mended, handset: None, action: "'link'".into() });
        }
    }

    /// Adds the handsets that make the flood to `users`.
    fn flood(&mut self, button: f64, users: &mut Vec<Users>) -> String {
        let (count, cell) = (one_of(&mut self.rng, &[20, 40]), one_of(&mut self.rng, &self.cells).name);
        users.push(Users { issi: FIRST_FLOODER, count, keys: format!("cell = '{cell}'") });
        let kind = one_of(&mut self.rng, &["sds", "sds", "status", "stranger"]);
        let rate = one_of(&mut self.rng, &[2, 5, 10, 50]);
        let (last, from) =
            (FIRST_FLOODER + count - 1, (button - self.rng.random_range(1.0..10.0)).max(SETTLED));
        format!(
            "kind = '{kind}', handsets = '{FIRST_FLOODER}-{last}', rate = {rate}, between = [{from:.2}, 1e3]"
        )
    }

    fn handset(&mut self, user: usize) -> Users {
        let User { itsi, cell, groups } = &self.users[user];
        let groups: Vec<String> = groups.iter().map(|group| format!("'{group}'")).collect();
        let mut keys = format!("cell = '{}', groups = [{}]", cell.name, groups.join(", "));
        if self.rng.random_bool(0.3) {
            let options = [
                "stops = 'late'",
                "skips_linearization = true",
                "reselection = 'forward'",
                "reselection = 'unannounced'",
            ];
            let _ = write!(keys, ", options.{}", one_of(&mut self.rng, &options));
        }
        Users { issi: itsi.ssi.0, count: 1, keys }
    }

    fn networks(&mut self) -> String {
        let mut text = self.network(1);
        if self.cells.iter().any(|cell| cell.mnc == 2) {
            text += "link.peer = [{ mcc = 901, mnc = 2 }]\n\n[[other]]\n";
            text += &self.network(2);
            text += "link.peer = [{ mcc = 901, mnc = 1 }]\n";
        }
        text
    }

    fn network(&mut self, mnc: u16) -> String {
        let mut text = format!("network = {{ mcc = 901, mnc = {mnc}, admit = 'all', migration = true }}\n");
        let _ = writeln!(text, "preemption.warning = {}", one_of(&mut self.rng, &[0, 0, 2]));
        let _ =
            writeln!(text, "subscriber = [{{ id = '{FIRST_USER}-{}', ppc = 14 }}]", FIRST_USER + USERS - 1);
        text += "group = [\n";
        for group in self.groups.iter().filter(|group| group.mni.mnc == mnc) {
            let _ = match one_of(&mut self.rng, &[0, 0, 0, 0, 0, 1, 2, 3]) {
                0 => writeln!(text, "  {{ id = {} }},", group.ssi),
                crv => {
                    writeln!(text, "  {{ id = {}, crv = {{ default = {crv}, max = {crv} }} }},", group.ssi)
                }
            };
        }
        text += "]\ncell = [\n";
        for (nth, Cell { name, location_area, .. }) in
            (1..).zip(&self.cells).filter(|(_, cell)| cell.mnc == mnc)
        {
            let _ = writeln!(
                text,
                "  {{ name = '{name}', location_area = {location_area}, colour_code = {nth}, \
                 carriers = ['438.{nth}25 MHz'], duplex_spacing = '5 MHz' }},"
            );
        }
        text + "]\n"
    }
}
