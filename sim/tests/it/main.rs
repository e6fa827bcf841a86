mod examiner;
mod files;
mod gestures;
mod latency;
mod load;
mod scenarios;

use std::path::{Path, PathBuf};

use clearway_sim::{Event, Scenario, Simulation, Tap, Verdict};

/// One cell of one carrier, to follow a scenario's own keys.
const CELL: &str = r#"
[network]
mcc = 901
mnc = 9999
admit = "all"

[[cell]]
name = "lab"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"

[[group]]
id = "9000-9999"
"#;

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../scenarios")
}

fn in_one_cell(text: &str) -> Scenario {
    Scenario::parse(&format!("{text}\n{CELL}")).unwrap()
}

fn run(scenario: &Scenario, seed: u64, tap: &mut impl Tap) -> (Vec<Event>, Verdict) {
    let mut events = Vec::new();
    let verdict = Simulation::new(scenario, seed).unwrap().run(tap, |event| events.push(event));
    (events, verdict)
}

/// What went wrong, a line each.
fn complaints(verdict: &Verdict) -> Vec<String> {
    verdict.breaches.iter().take(5).map(Event::to_string).chain(verdict.unmet.iter().cloned()).collect()
}
