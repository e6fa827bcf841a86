//! What a real radio and a busy host do to a station, as the virtual radio imitates it.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::program::built;
use crate::radio::{CALLS, assert_call_survived, play};
use crate::two_processes::{PATIENCE, Pair, Played, Process, with_radio};

/// What the virtual radio noted with `journal=`.
struct Journal(TempDir);

impl Journal {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn argument(&self) -> String {
        format!("journal={}", self.0.path().join("journal").display())
    }

    #[track_caller]
    fn last(&self, name: &str) -> f64 {
        let text = fs::read_to_string(self.0.path().join("journal")).unwrap();
        let mut values = text.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        values.next_back().unwrap().parse().unwrap()
    }
}

fn witnessed(device: &str, keys: &str) -> (Played, Journal) {
    let journal = Journal::new();
    (play(&format!("{device},{}", journal.argument()), keys), journal)
}

/// A station with no handsets.
fn start(config: &str) -> (Process, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("cell.toml"), config).unwrap();
    (Process::start(folder.path(), &["run", "cell.toml"]), folder)
}

/// A second cell, whose radio opens after that of the first.
fn with_second_radio(config: &str, device: &str) -> String {
    let yard = format!(
        "[[cell]]\nname = 'yard'\nlocation_area = 2\ncolour_code = 2\ncarriers = ['438.5 MHz']\n\
         duplex_spacing = '5 MHz'\n[cell.radio]\ndevice = 'driver=clearway,serial=yard,{device}'\n[[group]]"
    );
    config.replacen("[[group]]", &yard, 1)
}

fn counters(run: &Process, folder: &Path, radio: usize) -> serde_json::Value {
    let log = run.output().concat();
    let address = log.split_once("http://").unwrap().1.split_once('/').unwrap().0;
    let radios = crate::program::clearway_in(folder, ["ctl", "--url", address, "--json", "radios"]);
    radios.success().json_lines()[0][radio]["counters"].clone()
}

#[test]
fn a_lime_stays_within_full_scale_after_its_digital_gain() {
    let (played, journal) = witnessed("imitate=lime", "");
    assert!((journal.last("rms") - 0.25 * 2.0).abs() < 0.01, "{}", journal.last("rms"));
    assert!(journal.last("peak") < 0.8 && !played.log.contains("clips"), "{}", journal.last("peak"));
    let (played, journal) = witnessed("imitate=lime", "tx_level = 0.6");
    assert!(journal.last("peak") > 1.7, "{}", journal.last("peak"));
    played.logged("the downlink clips");
}

#[test]
fn the_transmitter_is_tuned_onto_a_single_carrier_and_between_several() {
    let two = with_radio(CALLS, "", "").replace(r#"["438.025 MHz"]"#, "['438.025 MHz', '438.125 MHz']");
    let cases = [
        (with_radio(CALLS, "", ""), "transmitter tuned to 438.0250 MHz, receiver to 433.0000 MHz"),
        (with_radio(CALLS, "", "tx_lo_offset = -25000"), "transmitter tuned to 438.0000 MHz"),
        (two, "transmitter tuned to 438.0750 MHz"),
    ];
    for (config, tuning) in cases {
        start(&config).0.wait_for(tuning);
    }
}

#[test]
fn a_drivers_own_thread_inherits_real_time_priority_at_every_opening() {
    let journal = Journal::new();
    let device = format!("clock=free,faults=rewind@0.2,{}", journal.argument());
    let (mut run, _folder) = start(&with_radio(CALLS, &device, ""));
    run.wait_for("on the air again");
    let log = run.signal(Signal::TERM).success().err;
    let priority = if log.contains("real-time priority is not allowed") { 0 } else { 53 };
    let noted = fs::read_to_string(journal.0.path().join("journal")).unwrap();
    assert_eq!(noted.matches(&format!("priority {priority}\n")).count(), 2, "{noted}");
}

#[test]
fn a_slot_that_is_written_after_its_time_is_missed_even_if_the_driver_says_nothing() {
    let (mut run, _folder) = start(&with_radio(CALLS, "imitate=sx,clock=free,faults=hold@0.5", ""));
    run.wait_for("slots given to the driver after their time");
    let log = run.signal(Signal::TERM).success().err;
    assert!(log.contains("were missed") && !log.contains("; 0 were missed"), "{log}");
}

/// The outage takes every copy of D-RELEASE that the call sends, at each of these moments.
#[test]
fn a_release_that_the_radio_lost_is_sent_again() {
    let ends =
        CALLS.replace("[network]", "[network]\ncall_timeout = 2").replace("duration = 10", "duration = 8");
    let ends = ends.split("[[step]]\nat = 9.0").next().unwrap();
    let release = |faults: &str| {
        let config = with_radio(ends, &format!("socket=air,{faults}"), "");
        let played = Pair::start(ends, &config, &["--fast", "--lenient"]).play();
        let released = played.of(102, "released");
        (released[0]["t"].as_f64().unwrap(), released[0]["cause"].clone(), played.log)
    };
    let (on_time, cause, _) = release("");
    for before in [0.05, 0.12] {
        let (late, late_cause, log) = release(&format!("faults=outage@{}", on_time - before));
        assert_eq!(late_cause, cause);
        assert!((0.3..0.7).contains(&(late - on_time)), "{on_time} and {late}");
        assert!(!log.contains("; 0 were missed"), "{log}");
    }
}

#[test]
fn an_sxceiver_loses_only_the_late_part_of_a_slot() {
    let (played, journal) = witnessed("imitate=sx,faults=late@5", "");
    assert_eq!(journal.last("dropped"), 3.0 * 900.0);
    assert_call_survived(&played, 2);
}

#[test]
fn after_three_stalls_of_the_host_the_next_ones_cost_nothing() {
    let early = "faults=pause@2.5+pause@3+pause@3.5";
    let (_, taught) = witnessed(early, "");
    let (played, journal) = witnessed(&format!("{early}+pause@5+pause@6.01+pause@7.03+pause@8.04"), "");
    played.logged("write `lead = 0.0222`");
    assert!(taught.last("dropped") > 0.0);
    assert_eq!(journal.last("dropped"), taught.last("dropped"));
    assert_call_survived(&played, 2);

    let (played, journal) = witnessed(early, "lead = 0.0222");
    assert_eq!(journal.last("dropped"), 0.0);
    played.logged("; 0 were missed");
}

#[test]
fn a_slot_stays_eight_whole_packets_on_a_lime_after_every_restart_of_the_burst() {
    let (_, journal) = witnessed("imitate=lime,faults=lost@5+stall@6+long-gap@7", "");
    assert_eq!(journal.last("held"), 0.0);
}

#[test]
fn a_slow_reference_is_waited_for_and_then_watched() {
    let device = "clock=free,reference=1,lock=3,faults=unlock@0.5+relock@4";
    let (mut run, _folder) = start(&with_radio(CALLS, device, "clock_source = 'external'"));
    for news in ["waiting for it to lock", "is on the air", "lost its external reference", "reference again"]
    {
        run.wait_for(news);
    }
}

#[test]
fn a_signal_is_obeyed_while_a_radio_opens() {
    let cases = [
        ("open=3600", "", "waiting for the driver to open it"),
        ("reference=1,lock=3600", "clock_source = 'external'", "waiting for it to lock"),
    ];
    for (device, keys, news) in cases {
        let (mut run, _folder) = start(&with_radio(CALLS, device, keys));
        run.wait_for(news);
        let log = run.signal(Signal::TERM).success().err;
        assert!(log.contains("before any cell had transmitted"), "{log}");
    }
}

#[test]
fn a_driver_that_hangs_is_noticed_and_the_program_starts_afresh() {
    for (fault, task) in [("hang", "receiving"), ("hang-write", "transmitting")] {
        let journal = Journal::new();
        let device = format!("clock=free,faults={fault}@0.3,{}", journal.argument());
        let (mut run, _folder) = start(&with_radio(CALLS, &device, ""));
        run.wait_for(&format!("its driver hangs while {task}"));
        run.wait_until("second start", |run| run.output()[1].matches("is on the air on").count() == 2);
        run.signal(Signal::TERM).success();
    }
}

#[test]
fn an_unplugged_usrp_restarts_the_program_and_the_other_cell_does_not_wait_for_it() {
    let journal = Journal::new();
    let device = format!("clock=free,fragile=1,faults=unplug@0.3,absence=10,{}", journal.argument());
    let config = with_second_radio(&with_radio(CALLS, &device, ""), "clock=free");
    let (mut run, folder) = start(&format!("{config}[capture]\npcap = 'air.pcap'\n"));
    run.wait_for("cell lab is on the air again");
    let log = run.signal(Signal::TERM).success().err;
    let after = log.split_once("restarting").unwrap().1;
    assert!(after.find("cell yard is on the air on").unwrap() < after.find("on the air again").unwrap());
    assert!(folder.path().join("air.pcap.1").exists());
}

#[test]
fn the_watchdog_is_fed_while_a_radio_opens_and_while_it_runs() {
    for (device, state) in [("open=3600", "opening the radio"), ("", "is on the air")] {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("cell.toml"), with_radio(CALLS, device, "")).unwrap();
        let manager = UnixDatagram::bind(folder.path().join("notify")).unwrap();
        let mut command = Command::new(built());
        command.args(["run", "cell.toml"]).env("NOTIFY_SOCKET", folder.path().join("notify"));
        command.env("SOAPY_SDR_ROOT", folder.path()).env_remove("SOAPY_SDR_PLUGIN_PATH");
        let mut run = Process::spawn(&mut command, folder.path(), "run");
        run.wait_for(state);
        let mut message = [0; 32];
        manager.set_nonblocking(true).unwrap();
        while manager.recv(&mut message).is_ok() {}
        manager.set_nonblocking(false).unwrap();
        manager.set_read_timeout(Some(PATIENCE)).unwrap();
        let len = manager.recv(&mut message).unwrap();
        assert_eq!(&message[..len], b"WATCHDOG=1");
    }
}

/// A radio that had been left unread would start 282 slots ahead, and skip them.
#[test]
fn two_radios_start_counting_together_however_long_the_second_takes_to_open() {
    let config = with_second_radio(&with_radio(CALLS, "clock=free", ""), "clock=free,open=4");
    let (mut run, folder) = start(&config);
    run.wait_for("cell yard is on the air");
    run.wait_until("slots", |run| counters(run, folder.path(), 0)["slots"].as_u64() > Some(20));
    let first = counters(&run, folder.path(), 0);
    assert!(first["skipped_slots"].as_u64() < Some(140), "{first}");
}
