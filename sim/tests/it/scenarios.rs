//! Every scenario in scenarios/, through samples. Those in scenarios/load are long: see `load`.

use std::path::PathBuf;

use clearway_air::{SlotTime, shared_data};
use clearway_sim::{Scenario, Simulation, SweepRun, sweep};

use crate::{complaints, folder, in_one_cell, run};

fn entries(folder: PathBuf) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn all_pass(topic: &str) {
    let files = entries(folder().join(topic));
    assert!(!files.is_empty());
    let failures = files.iter().flat_map(|file| {
        let (events, verdict) = run(&Scenario::load(file).unwrap(), 1, &mut ());
        assert!(events.is_sorted_by_key(|event| event.t), "{}", file.display());
        assert!(verdict.expectations > 0, "{} expects nothing", file.display());
        complaints(&verdict).into_iter().map(|complaint| format!("{}: {complaint}", file.display()))
    });
    let failures: Vec<_> = failures.collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// Runs each scenario of a topic in all 18 frames, on air made of blocks.
fn all_pass_in_every_frame(topic: &str) {
    let mut failures = Vec::new();
    for file in entries(folder().join(topic)) {
        let scenario = Scenario::load(&file).unwrap().on_blocks();
        for (run, verdict) in sweep(&scenario, 18).unwrap() {
            failures.push(format!("{} {run}: {}", file.display(), complaints(&verdict).join("; ")));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn priority_in_every_frame() {
    all_pass_in_every_frame("priority");
}

#[test]
fn emergency_in_every_frame() {
    all_pass_in_every_frame("emergency");
}

#[test]
fn a_sweep_puts_a_step_into_every_frame_and_then_into_every_slot() {
    let scenario = in_one_cell("sim = { duration = 1, air = 'blocks' }");
    let start = |run: SweepRun| Simulation::new(&scenario.shifted(run.shift), run.seed).unwrap().now();
    let mut starts: Vec<SlotTime> = SweepRun::all(1).take(72).map(start).collect();
    for step in 0..SlotTime::FRAME {
        let mut frames: Vec<u8> = starts[..18].iter().map(|&start| (start + step).frame()).collect();
        frames.sort_unstable();
        assert_eq!(frames, Vec::from_iter(1..=18));
    }
    starts.sort();
    assert_eq!(starts, Vec::from_iter((0..72).map(SlotTime)));
}

macro_rules! topics {
    ($($topic:ident),*) => {
        $(#[test]
        fn $topic() {
            all_pass(stringify!($topic));
        })*

        #[test]
        fn no_folder_is_left_out() {
            for path in entries(folder()) {
                let name = path.file_name().unwrap().to_str().unwrap();
                assert!([$(stringify!($topic),)* "load", "demo.toml"].contains(&name), "no test runs {name}");
            }
        }
    };
}
topics!(areas, calls, cell, cells, data, emergency, field, mobility, networks, priority);

#[test]
fn the_outside_emergency_scenario_passes() {
    let Some(path) = shared_data("scenarios/emergency.toml") else { return };
    let (_, verdict) = run(&Scenario::load(&path).unwrap(), 7, &mut ());
    assert_eq!((complaints(&verdict), verdict.expectations), (Vec::new(), 5));
}

#[test]
fn a_seed_always_gives_the_same_events() {
    let scenario = Scenario::load(&folder().join("priority/emergency-in-a-full-cell.toml")).unwrap();
    let [first, again, other] = [7, 7, 8].map(|seed| run(&scenario, seed, &mut ()));
    for (_, verdict) in [&first, &other] {
        assert_eq!(complaints(verdict), [""; 0]);
    }
    assert_eq!(first.0, again.0);
    assert_ne!(first.0, other.0);
}
