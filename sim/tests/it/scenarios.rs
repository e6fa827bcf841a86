//! Every scenario in scenarios/, through samples. Those in scenarios/load are long: see `load`.

use std::path::PathBuf;

use clearway_air::shared_data;
use clearway_sim::Scenario;

use crate::{complaints, folder, run};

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
topics!(areas, calls, cell, cells, data, field, mobility, networks, priority);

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
