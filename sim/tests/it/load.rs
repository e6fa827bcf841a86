//! Short versions of scenarios/load, and a flood that no real handsets could make.

use clearway_air::sap::Address;
use clearway_air::{Layer3, LogicalChannel, Received, Sdu, Ssi, UplinkSlot};
use clearway_cmce::pdu::{CmceUplink, UStatus};
use clearway_llc::pdu::{BasicLink, LlcPdu};
use clearway_mac::pdu::{BlockBuilder, Length, Reservation, UplinkPdu};
use clearway_mobility::pdu::{MmUplink, ULocationUpdateDemand, UpdateType};
use clearway_sim::{Scenario, Tap};

use crate::{complaints, folder, in_one_cell, run};

/// A long scenario with each of these numbers replaced.
fn shortened(name: &str, times: &[(&str, &str)]) -> Scenario {
    let text = std::fs::read_to_string(folder().join("load").join(name)).unwrap();
    let shorter = times.iter().fold(text, |text, (long, short)| {
        assert!(text.contains(long));
        text.replace(long, short)
    });
    Scenario::parse(&shorter).unwrap()
}

#[test]
fn waiting_agrees_with_erlang_c() {
    let scenario = in_one_cell(
        "handset = [{ issi = 101, groups = [9001], count = 20, per_group = 1 }]
         load = [{ rate = 0.15, hold = 10, between = [20, 12000] }]
         sim = { duration = 12000, air = 'blocks' }",
    );
    let (_, verdict) = run(&scenario, 1, &mut ());
    assert_eq!(complaints(&verdict), [""; 0]);
    let report = verdict.load.unwrap();
    let (row, theory) = (&report.priorities[0], report.erlang_c.unwrap());
    // With 1,800 calls, chance alone moves the share by about 7 % and the mean by about 15 %.
    assert!(row.connected > 1600, "{report}");
    assert!((row.waited as f64 / row.connected as f64 / theory.waiting - 1.0).abs() < 0.2, "{report}");
    assert!(((row.mean_wait - row.median_wait) / theory.mean_wait - 1.0).abs() < 0.35, "{report}");
}

#[test]
fn the_long_scenarios_pass_when_shortened() {
    for (name, times) in [
        ("soak-blocks.toml", &[("86400", "900"), ("86100", "700")][..]),
        (
            "soak-samples.toml",
            &[("3600", "160"), ("3300", "70"), ("rate = 0.02, hold = 8", "rate = 0.2, hold = 2")],
        ),
        ("flood.toml", &[("600", "80"), ("580", "70")]),
        ("priority-mix.toml", &[("7200", "330")]),
        ("erlang-c.toml", &[("43200", "200")]),
    ] {
        let (_, verdict) = run(&shortened(name, times), 1, &mut ());
        assert_eq!(complaints(&verdict), [""; 0], "{name}");
    }
}

/// Fills every free subslot of the control channel with a request from a new identity.
struct Flood(u32);

impl Flood {
    fn next(&mut self) -> clearway_air::Block {
        self.0 += 1;
        let from = Address::Ssi(Ssi(1_000_000 + self.0));
        let attach = MmUplink::from(ULocationUpdateDemand {
            update_type: UpdateType::ItsiAttach,
            ..Default::default()
        });
        let status =
            CmceUplink::from(UStatus { called: Ssi(102).into(), status: 40_000, ..Default::default() });
        let (sdu, length) = match self.0 % 3 {
            0 => (attach.to_sdu().unwrap(), Length::Implicit),
            1 => (status.to_sdu().unwrap(), Length::Implicit),
            _ => (
                Sdu::new(),
                Length::Request {
                    fragmented: true,
                    reservation: Reservation::covering(self.0 as usize % 70),
                },
            ),
        };
        let data =
            LlcPdu::Basic(BasicLink { ns: Some(false), ..Default::default() }).encode(sdu.reader()).unwrap();
        let mut builder = BlockBuilder::<UplinkPdu>::new(LogicalChannel::SchHu);
        builder.push(UplinkPdu::start(LogicalChannel::SchHu, from, length), data.reader()).unwrap();
        builder.finish(from)
    }
}

impl Tap for Flood {
    fn uplink(&mut self, _: usize, slot: &mut UplinkSlot) {
        let heard = match slot.received {
            Received::Nothing => [None; 2],
            Received::Subslots(blocks) => blocks,
            _ => return,
        };
        if slot.time.timeslot() == 1 && slot.time.seconds() > 8.0 {
            slot.received = Received::Subslots(heard.map(|block| block.or_else(|| Some(self.next()))));
        }
    }
}

#[test]
fn an_emergency_call_gets_its_channel_in_a_flood_of_new_identities() {
    let scenario = in_one_cell(
        "handset = [{ issi = 101, groups = [9001], count = 8, per_group = 2 }]
         step = [
           { at = 6, handset = 101, do = 'call', to = 9001, priority = 1 },
           { at = 6.5, handset = 103, do = 'call', to = 9002, priority = 5 },
           { at = 7, handset = 105, do = 'call', to = 9003, priority = 5 },
           { at = 120, handset = 107, do = 'call', to = 9004, priority = 15 },
         ]
         expect = [
           { handset = 101, event = 'released', cause = 9, between = [120, 122] },
           { handset = 107, event = 'connected', between = [120, 122] },
           { handset = 108, event = 'heard', from = 107 },
           { handset = 104, event = 'heard', from = 103, count = 1 },
         ]
         sim = { duration = 125, air = 'blocks' }",
    );
    let mut flood = Flood(0);
    let (_, verdict) = run(&scenario, 1, &mut flood);
    assert_eq!(complaints(&verdict), [""; 0]);
    assert!(flood.0 > 1000, "{}", flood.0);
}
