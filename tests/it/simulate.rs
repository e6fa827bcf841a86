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
