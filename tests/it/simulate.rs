//! `clearway sim` and `clearway demo`.

use std::path::Path;

use crate::program::clearway_in;

const SCENARIO: &str = include_str!("../../scenarios/calls/individual-direct.toml");

#[test]
fn sim_prints_events_and_saves_a_downlink_that_decode_reads() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("call.toml"), SCENARIO).unwrap();
    let args = ["sim", "call.toml", "--json", "--seed", "3", "--iq", "air", "--pcap", "air.pcapng"];
    let events = clearway_in(folder.path(), args).success().json_lines();
    let connected =
        events.iter().find(|event| event["event"] == "connected" && event["handset"] == 101).unwrap();
    assert_eq!(
        (&connected["peer"], &connected["cell"], &connected["carrier"]),
        (&102.into(), &"lab".into(), &0.into())
    );
    assert!(std::fs::metadata(folder.path().join("air.pcapng")).unwrap().len() > 1000);
    let decoded = clearway_in(folder.path(), ["decode", "air.sigmf-meta", "--json"]).success();
    assert!(decoded.out.contains("D-CONNECT ACKNOWLEDGE"));
}

#[test]
fn an_unmet_expectation_exits_1_and_a_bad_file_2() {
    let folder = tempfile::tempdir().unwrap();
    let run = |text: String| {
        std::fs::write(folder.path().join("call.toml"), text).unwrap();
        clearway_in(folder.path(), ["sim", "call.toml"])
    };
    let unmet = run(SCENARIO.replace("peer = 102", "peer = 103"));
    assert_eq!(unmet.code, Some(1));
    assert!(unmet.err.contains("peer = 103"), "{}", unmet.err);
    run(SCENARIO.replace("\"release\"", "\"relase\"")).refused("`release`");
}

#[test]
fn a_sweep_names_the_runs_that_fail_so_that_each_can_be_repeated() {
    // A listener can ask for the floor only in frame 18, so this holds in some frames and not in others.
    let lucky = r#"
        network = { mcc = 901, mnc = 9999, admit = "all" }
        cell = [{ name = "lab", location_area = 1, colour_code = 1, carriers = [438025000], duplex_spacing = "5 MHz" }]
        group = [{ id = 9001 }]
        handset = [{ issi = 101, groups = [9001], count = 2 }]
        step = [{ at = 4, handset = 101, do = "call", to = 9001 }, { at = 5.9, handset = 102, do = "press" }]
        expect = [{ handset = 102, event = "floor_queued", between = [5.9, 6.4] }]
        sim.duration = 7.5
    "#;
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lucky.toml"), lucky).unwrap();
    std::fs::write(folder.path().join("sound.toml"), lucky.replace("6.4", "7.4")).unwrap();
    let sim = |line: &str| clearway_in(folder.path(), format!("sim {line}").split(' '));
    sim("lucky.toml").success();
    let swept = sim("lucky.toml --sweep 4");
    assert_eq!(swept.code, Some(1));
    let failed: Vec<_> = swept.out.lines().filter_map(|line| line.strip_prefix("failed: ")).collect();
    assert!((1..4).contains(&failed.len()), "{}", swept.out);
    for flags in failed {
        assert_eq!(sim(&format!("lucky.toml {flags}")).code, Some(1), "{flags}");
    }
    let runs = sim("sound.toml --sweep 4 --json").success().json_lines();
    assert_eq!(runs.iter().filter(|run| run["passed"] == true).count(), 4);
    sim("sound.toml --shift 2").refused("1.02");
}

#[test]
fn the_demo_tells_the_whole_story() {
    let told = clearway_in(Path::new("."), ["demo", "--fast"]).success().out;
    let mut rest = told.as_str();
    for words in [
        "is registered",
        "told to wait",
        "spared",
        "is warned",
        "at priority 15",
        "pre-empted",
        "was taken from",
    ] {
        rest = rest.split_once(words).unwrap_or_else(|| panic!("no `{words}` in its place in:\n{told}")).1;
    }
}
