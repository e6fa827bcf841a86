//! The controller at the level of messages: `cargo bench --bench controller`.
//!
//! It reports percentiles and ratios from one run, which a mean over iterations would hide.

mod link;
mod network;

use std::fmt::Write;
use std::time::{Duration, Instant};

use clearway_air::{CellId, Edition, Priority, Ssi};
use clearway_cmce::pdu::{Routeing, UFacility};
use clearway_cmce::ss::{Define, Identities, Interrogate, Services, Setting, SsService, SsUplink};

use crate::network::Network;

const SUBSCRIBERS: u32 = 100_000;
const FIRST_GROUP: u32 = 1_000_000;
const AUTHORIZED: Ssi = Ssi(SUBSCRIBERS + 1);

fn configuration(cells: usize, carriers: usize) -> String {
    let mut text = String::from("[network]\nmcc = 901\nmnc = 1\n");
    for cell in 0..cells {
        let list: Vec<_> = (0..carriers).map(|at| 430_000_000 + 25_000 * (cell * carriers + at)).collect();
        let _ = writeln!(
            text,
            "[[cell]]\nname = \"c{cell}\"\nlocation_area = {}\ncolour_code = 1\ncarriers = {list:?}\nduplex_spacing = \"10 MHz\"\nneighbours = []",
            cell + 1
        );
    }
    text
}

fn percentile(times: &mut [Duration], share: f64) -> f64 {
    times.sort();
    times[((times.len() - 1) as f64 * share) as usize].as_secs_f64() * 1e6
}

/// A cell of 16 carriers; every subscriber has its own name, and neighbours differ in their definitions.
fn large_network() -> Network {
    let mut config =
        clearway_sdr_config::Config::parse(&configuration(1, 16)).expect("a valid configuration");
    let provision = |id: u32| {
        let mut profile = clearway_air::Profile::default();
        profile.name = Some(format!("Unit {id}"));
        profile.speech.ppc = Some(Priority(14));
        profile.speech.crv = Some(clearway_air::CrvRange {
            default: clearway_air::Crv((id % 3) as u8),
            max: clearway_air::Crv(3),
        });
        profile.authorized = id == AUTHORIZED.0;
        clearway_air::Provision { ids: Ssi(id).into(), profile }
    };
    config.subscribers = (1..=AUTHORIZED.0).map(provision).collect();
    config.groups = (FIRST_GROUP..FIRST_GROUP + SUBSCRIBERS / 10).map(provision).collect();
    let mut network = Network::new(&config);
    (1..=AUTHORIZED.0).for_each(|ssi| network.register(CellId(0), Ssi(ssi), group_of(ssi)));
    network
}

fn group_of(ssi: u32) -> Ssi {
    Ssi(FIRST_GROUP + (ssi - 1) / 10 % (SUBSCRIBERS / 10))
}

/// From a pre-emptive U-SETUP to the victim's release being queued, in a cell with 63 calls.
fn admission(network: &mut Network) {
    let mut callers = (0..).map(|turn: u32| turn * 7_919 % (SUBSCRIBERS / 10) * 10 + 1);
    let mut call = |network: &mut Network, priority| loop {
        let ssi = callers.next().expect("an endless list");
        if !network.is_in_call(group_of(ssi)) {
            return (ssi, network.call(CellId(0), Ssi(ssi), group_of(ssi), Priority(priority)));
        }
    };
    (0..63).for_each(|index| _ = call(network, index % 12));
    let mut times = Vec::new();
    for round in 0..20_000 {
        let (ssi, time) = call(network, 14);
        times.push(time);
        network.hang_up(CellId(0), Ssi(ssi), group_of(ssi));
        call(network, (round % 12) as u8);
    }
    assert_eq!(network.preemptions, times.len(), "every timed set-up must have pre-empted");
    let [median, tail] = [0.5, 0.99].map(|share| percentile(&mut times, share));
    println!(
        "admission among 63 calls, {SUBSCRIBERS} subscribers: median {median:.1} us, 99th percentile {tail:.1} us"
    );
}

/// From U-FACILITY to the answer being queued.
fn ranges(network: &mut Network) {
    let service = SsService::Ppc(Edition::Of2026);
    let whole = Identities::Range(Ssi(0).into(), Ssi::ALL.into());
    let few = Identities::List([10, 20_000, 40_000].map(|ssi| Ssi(ssi).into()).into());
    let mut median = |pdu: &dyn Fn(u8) -> SsUplink| {
        let mut time = |round: u32| {
            let pdus = vec![pdu(12 + (round % 3) as u8).to_bits().expect("a PDU that fits")];
            let start = Instant::now();
            let answers = network.send(
                CellId(0),
                AUTHORIZED,
                UFacility { routeing: Routeing::Here, pdus, ..Default::default() },
            );
            assert!(answers > 0, "the request must be answered");
            start.elapsed()
        };
        percentile(&mut (0..500).map(&mut time).collect::<Vec<_>>(), 0.5)
    };
    let mut costs = Vec::new();
    for users in [few, whole] {
        let settings = |priority| {
            vec![Setting::Ppc { services: Services::ALL, priority: Priority(priority), non_member: None }]
        };
        let define = median(&|priority| {
            Define { service, users: users.clone(), settings: settings(priority), ..Default::default() }
                .into()
        });
        let interrogate = median(&|_| Interrogate { service, pdu_type: (), users: users.clone() }.into());
        costs.push([define, interrogate]);
    }
    for (at, action) in ["DEFINE", "INTERROGATE"].into_iter().enumerate() {
        let (few, whole) = (costs[0][at], costs[1][at]);
        println!("{action}: three identities {few:.1} us, all 2^24 {whole:.1} us, ratio {:.2}", whole / few);
    }
}

/// A whole group call, from U-SETUP to release, while every cell has a call of its own.
fn call_cost(cells: u32, touched: u32) -> f64 {
    let text = configuration(cells as usize, 1).replace("mnc = 1", "mnc = 1\nadmit = \"all\"");
    let mut network =
        Network::new(&clearway_sdr_config::Config::parse(&text).expect("a valid configuration"));
    let group = Ssi(FIRST_GROUP + cells);
    for cell in 0..cells {
        let (id, user, local) = (CellId(cell as u16), Ssi(1000 + cell), Ssi(FIRST_GROUP + cell));
        network.register(id, user, local);
        network.call(id, user, local, Priority(0));
        if cell < touched {
            network.register(id, Ssi(1 + cell), group);
        }
    }
    let mut time = |_| {
        let start = Instant::now();
        network.call(CellId(0), Ssi(1), group, Priority(5));
        assert_eq!(network.channels_of(group), touched as usize);
        network.hang_up(CellId(0), Ssi(1), group);
        start.elapsed()
    };
    percentile(&mut (0..2000).map(&mut time).collect::<Vec<_>>(), 0.5)
}

fn main() {
    let mut network = large_network();
    admission(&mut network);
    ranges(&mut network);
    for (cells, touched) in [(10, 1), (100, 1), (10, 10), (100, 10), (100, 100)] {
        let cost = call_cost(cells, touched);
        println!(
            "a call in {touched} of {cells} cells: {cost:.1} us, {:.1} us for each",
            cost / f64::from(touched)
        );
    }
    link::latency();
}
