//! The station on the virtual radio, with the habits and faults of each real one.

use std::fs;

use clearway_air::SlotTime;
use rustix::process::Signal;
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

use crate::program::{Ran, json_lines};
use crate::two_processes::{Pair, Played, Process, with_radio};

/// A call that runs from second 4, and one that starts at second 9, after any faults.
pub const CALLS: &str = r#"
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
id = 9001
[[group]]
id = 9002
[sim]
duration = 10
[[handset]]
issi = 101
groups = [9001]
[[handset]]
issi = 102
groups = [9001]
[[handset]]
issi = 201
groups = [9002]
[[handset]]
issi = 202
groups = [9002]
[[step]]
at = 4.0
handset = 101
do = "call"
to = 9001
[[step]]
at = 9.0
handset = 201
do = "call"
to = 9002
[[expect]]
handset = 102
event = "heard"
from = 101
[[expect]]
handset = 202
event = "heard"
from = 201
lost = 0
"#;

/// The handsets cannot know that a faulty radio, and not the station, has left a slot out.
pub fn play(device: &str, keys: &str) -> Played {
    let flags: &[_] = if device.contains("faults") { &["--fast", "--lenient"] } else { &["--fast"] };
    Pair::start(CALLS, &with_radio(CALLS, &format!("socket=air,{device}"), keys), flags).play()
}

fn run_alone(config: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("cell.toml"), config).unwrap();
    Process::start(folder.path(), &["run", "cell.toml"]).end()
}

/// The first call must have lived through the faults, losing no more than so many speech frames.
#[track_caller]
pub fn assert_call_survived(played: &Played, frames: u64) {
    let heard = played.of(102, "heard");
    let total: u64 = heard.iter().map(|run| run["frames"].as_u64().unwrap()).sum();
    assert!(total + frames >= 192 && heard.last().unwrap()["t"].as_f64().unwrap() > 9.8, "{heard:?}");
    assert!(played.of(102, "released").is_empty() && played.of(201, "registered").len() == 1);
    assert!(!played.log.contains("on the air again"), "{}", played.log);
}

#[test]
fn an_emergency_call_takes_a_channel_through_soapysdr_at_the_protocols_pace() {
    let scenario = include_str!("../../scenarios/priority/emergency-in-a-full-cell.toml");
    let played = Pair::start(scenario, &with_radio(scenario, "socket=air", ""), &["--fast"]).play();
    let slots = |issi| {
        let at = |event| played.of(issi, event)[0]["t"].as_f64().unwrap();
        ((at("connected") - at("setup_sent")) / SlotTime::SECONDS).round()
    };
    assert!(
        [3.0, 7.0].contains(&slots(101)) && slots(401) <= 11.0,
        "{} and {} slots",
        slots(101),
        slots(401)
    );
    played.logged("0 were missed");
}

#[test]
fn each_radio_gets_its_profile_and_carries_calls_in_short_pieces() {
    let radios = [
        ("b200", "USRP B2xx at 576"),
        ("lime", "LimeSDR USB at 576"),
        ("lime-mini", "LimeSDR Mini at 576"),
        ("lime-ng", "LimeSDR USB (LimeSuiteNG) at 576"),
        ("lime-mini-ng", "LimeSDR Mini (LimeSuiteNG) at 576"),
        ("sx", "SXceiver at 600"),
        ("sx-32", "SXceiver at 500"),
        ("pluto", "Pluto with timestamps at 1000"),
    ];
    for (radio, profile) in radios {
        let played = play(&format!("imitate={radio},short=1"), "");
        played.logged(profile);
        assert_call_survived(&played, 2);
    }
}

#[test]
fn a_usrp_keeps_its_timing_through_overflow_late_and_lost_packets() {
    let played = play("faults=overflow@5+late@5.7+lost@6.4+stall@7.1+long-gap@7.8", "rate = '512 kHz'");
    for news in [
        "receive overflows",
        "gaps in the received",
        "reached the radio late",
        "lost on the way",
        "took no more",
        "time had passed",
    ] {
        played.logged(news);
    }
    assert_call_survived(&played, 30);
}

/// Field fault 31.
#[test]
fn a_lime_keeps_its_timing_through_silent_gaps_and_steps_in_its_stamps() {
    let played = play(
        "imitate=lime-mini,faults=step@4.5+step@4.8+step-back@5+step-back@5.2+step-back@5.4+gap@6+overflow@6.5+late@7+long-gap@7.5",
        "",
    );
    for news in ["steps in the receive timestamps", "gaps in the received", "reached the radio late"] {
        played.logged(news);
    }
    assert_call_survived(&played, 26);
}

/// A real B2xx is off by some 0.002 ppm, which would add up to the uplink's search window in two days.
#[test]
fn a_sample_rate_that_the_pll_cannot_quite_make_is_no_drift() {
    for radio in ["b200", "pluto", "lime"] {
        let played = play(&format!("imitate={radio},pll=-4"), "");
        assert!(
            !played.log.contains("gaps in the received") && !played.log.contains("steps in the"),
            "{}",
            played.log
        );
        assert_call_survived(&played, 2);
    }
}

#[test]
fn single_steps_in_the_stamps_cost_nothing() {
    assert_call_survived(&play("imitate=lime,faults=step@5+step-back@6+step-back@7", ""), 0);
}

/// Field fault 33: these radios report nothing, so the gaps in time have to.
#[test]
fn radios_without_status_recover_from_a_host_that_stalled() {
    for radio in ["sx", "pluto", "lime-ng"] {
        let played = play(&format!("imitate={radio},faults=long-gap@5+late@6+gap@7"), "");
        played.logged("the host is too slow");
        let underflows = played.log.lines().filter(|line| line.contains("ran out of samples"));
        assert!(underflows.count() <= 1, "{}", played.log);
        assert_call_survived(&played, 26);
    }
}

#[test]
fn a_radio_that_is_unplugged_or_whose_clock_restarts_is_opened_again() {
    for (fault, cause) in [("unplug", "the driver reported a failure"), ("rewind", "clock jumped")] {
        let played = play(&format!("faults={fault}@5"), "");
        played.logged(cause);
        played.logged("on the air again");
    }
    play("imitate=lime-ng,faults=rewind@5", "").logged("on the air again");
}

#[test]
fn errors_of_the_reference_and_of_the_stamps_can_be_trimmed() {
    // Untrimmed, each is beyond what a handset or the uplink search takes.
    play("ppm=40,delay=700", "ppm = 40\nrx_tx_offset = 0.0007");
    play("ppm=40,reference=1", "clock_source = 'External'\nreference = '10 MHz'");
}

/// Field faults 32 and 34.
#[test]
fn the_user_is_warned_of_clipping_a_low_gain_and_a_second_radio() {
    let played = play("imitate=lime,boost=40,twin=1", "tx_gain = { pad = 10 }");
    for news in ["the receiver clipped", "cannot calibrate", "2 radios match", "serial=air-twin"] {
        played.logged(news);
    }
}

/// Where real-time priority is allowed, a thread that spins would keep the others off that core.
#[test]
fn a_real_time_radio_starts_and_stops_on_a_single_core() {
    let mut one = CpuSet::new();
    one.set(sched_getcpu());
    sched_setaffinity(None, &one).unwrap();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("cell.toml"), with_radio(CALLS, "clock=free,faults=rewind@0.3", ""))
        .unwrap();
    let mut run = Process::start(folder.path(), &["run", "cell.toml"]);
    run.wait_for("on the air again");
    assert!(run.signal(Signal::TERM).success().err.contains("stopped transmitting"));
}

#[test]
fn a_cell_is_heard_on_a_radio_that_it_shares() {
    let owner = "[[cell]]\nname = 'yard'\nlocation_area = 2\ncolour_code = 2\ncarriers = ['438.1 MHz', '438.125 MHz']\n\
                 duplex_spacing = '5 MHz'\nneighbours = []\n[cell.radio]\ndevice = 'driver=clearway,socket=air'\n[[cell]]\nneighbours = []";
    let config = with_radio(CALLS, "", "")
        .replace("device = 'driver=clearway,'", "share = 'yard'")
        .replace("[[cell]]", owner);
    assert_call_survived(&Pair::start(CALLS, &config, &["--fast"]).play(), 0);
}

#[test]
fn a_signal_releases_the_calls_and_stops_the_transmitter() {
    let scenario = CALLS.replace("duration = 10", "duration = 3600").replace("at = 9.0", "at = 3000");
    for signal in [Signal::INT, Signal::TERM] {
        let mut pair = Pair::start(&scenario, &with_radio(&scenario, "socket=air", ""), &[]);
        pair.air.wait_for(r#""handset":102,"event":"connected""#);
        assert!(pair.run.signal(signal).success().err.contains("stopped transmitting"));
        pair.air.wait_for("the base station has gone");
        let events = json_lines(&pair.air.signal(signal).out);
        assert_eq!(events.iter().filter(|event| event["event"] == "released").count(), 2, "{events:?}");
    }
}

/// Field fault 36 and its kind.
#[test]
fn a_radio_that_cannot_run_the_cell_is_refused_with_the_reason() {
    let cases = [
        ("imitate=hackrf", "", "half duplex"),
        ("imitate=pluto-stock", "", "no hardware timestamps"),
        ("imitate=sx", "rate = '576 kHz'", "cannot sample at 576000"),
        ("imitate=lime-mini", "rx_antenna = 'LNAL'", "the device has LNAH, LNAW"),
        ("", "tx_gain = { PGA = 95 }", "goes from 0 to 89.75"),
        ("", "rx_gain = { LNA = 5 }", "the device has PGA"),
        ("", "clock_source = 'external'", "does not lock"),
        ("", "rx_channel = 1", "no receiver 1"),
        ("", "tx_lo_offset = 4000000", "do not fit"),
    ];
    for (device, keys, reason) in cases {
        let ran = run_alone(&with_radio(CALLS, device, keys));
        assert!(
            ran.code == Some(1) && ran.err.contains(reason) && !ran.err.contains("on the air"),
            "{}",
            ran.err
        );
    }
    assert!(
        run_alone(&with_radio(CALLS, "", "").replace("=clearway", "=absent"))
            .err
            .contains("no radio matches")
    );
    run_alone(CALLS).refused("has no radio");
}

#[test]
fn devices_says_which_radio_can_run_a_cell() {
    let folder = tempfile::tempdir().unwrap();
    let list = |filter: &str| Process::start(folder.path(), &["devices", filter]).end().success().out;
    assert!(list("").contains("No radio was found"));
    assert!(list("driver=clearway,imitate=sx").contains("can run a cell, with the profile \"SXceiver\""));
    assert!(
        list("driver=clearway,imitate=pluto-stock")
            .contains("cannot run a cell: its driver gives no hardware timestamps")
    );
}

#[test]
fn air_leaves_alone_a_file_that_is_in_its_way() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("calls.toml"), CALLS).unwrap();
    let ran = Process::start(folder.path(), &["air", "calls.toml", "--socket", "calls.toml"]).end();
    assert!(ran.code == Some(1) && ran.err.contains("cannot listen"), "{}", ran.err);
    assert_eq!(fs::read_to_string(folder.path().join("calls.toml")).unwrap(), CALLS);
}
