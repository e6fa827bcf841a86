//! Plays the blocks that real handsets sent to our station, and holds its answers against those of
//! the real cells.

use std::collections::BTreeMap;

use clearway_air::{
    Block, BurstQuality, CellId, LogicalChannel, Payload, Received, SlotTime, Ssi, UplinkMode, UplinkSlot,
};
use clearway_bsc::Station;
use clearway_bsc::capture::{Direction, Dissector};
use clearway_mac::pdu::AccessAssign;
use clearway_sdr_config::Config;
use serde_json::{Map, Value};

/// On the frequency of the recorded cell A.
const CONFIG: &str = r#"
[network]
mcc = 262
mnc = 1010
admit = "all"
[[cell]]
name = "a"
location_area = 1
colour_code = 1
carriers = ["392.9875 MHz"]
duplex_spacing = "10 MHz"
"#;

struct Answer {
    aach: AccessAssign,
    pdus: Vec<&'static str>,
    fields: Map<String, Value>,
}

struct Bench {
    station: Station,
    rows: BTreeMap<String, Value>,
    dissector: Dissector,
    modes: [UplinkMode; 4],
}

impl Bench {
    fn new() -> Option<Self> {
        let text = std::fs::read_to_string(clearway_air::shared_data("vectors/on-air.jsonl")?).unwrap();
        let rows = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let rows = rows.map(|row| (row["id"].as_str().unwrap().to_owned(), row)).collect();
        let station = Station::new(&Config::parse(CONFIG).unwrap(), SlotTime::from_counters(0, 1, 1, 1));
        let mut bench = Self { station, rows, dissector: Dissector::default(), modes: Default::default() };
        bench.frame(1, Received::Nothing);
        Some(bench)
    }

    /// Runs a frame in which `slot` receives this, and returns the first block sent on that slot.
    fn frame(&mut self, slot: u8, received: Received) -> Answer {
        let mut answer = None;
        for index in 0..4 {
            let now = self.station.now();
            let ours = now.timeslot() == slot;
            if self.modes[index] != UplinkMode::Off {
                let received = if ours { received } else { Received::Nothing };
                let quality = [BurstQuality::default(); 2];
                self.station.handle_uplink(
                    CellId(0),
                    &UplinkSlot { time: SlotTime(now.0 - 4), carrier: 0, received, quality },
                );
            }
            self.station.step(|_, sent| {
                self.modes[index] = sent.uplink;
                let (channel, block) = match sent.payload {
                    Payload::Full(block) => (LogicalChannel::SchF, block),
                    Payload::Halves(block, _) | Payload::Sync(_, block) => (LogicalChannel::SchHd, block),
                    other => panic!("nobody talks, yet {other:?} was sent"),
                };

                let found = self.dissector.block(Direction::Downlink, index as u64, channel, &block);
                if ours {
                    answer = Some(Answer {
                        aach: AccessAssign::from_bits(sent.aach),
                        pdus: found.names(),
                        fields: found.fields(),
                    });
                }
            });
        }
        answer.unwrap()
    }

    /// Plays a recorded block on timeslot `slot`, and returns what is sent there in the very next frame.
    fn play_on(&mut self, slot: u8, id: &str) -> Answer {
        let block: Block = self.rows[id]["bits"].as_str().unwrap().parse().unwrap();
        let (mode, received) = match self.rows[id]["channel"].as_str() {
            Some("SCH/F") => (UplinkMode::FullSlot, Received::Full(Some(block))),
            _ => (UplinkMode::Subslots, Received::Subslots([Some(block), None])),
        };
        assert_eq!(self.modes[usize::from(slot) - 1], mode, "{id} would not have been received");
        self.frame(slot, received)
    }

    fn play(&mut self, id: &str) -> Answer {
        self.play_on(1, id)
    }

    /// Our answer has the real one's PDUs and values, but for the fields in `apart`.
    #[track_caller]
    fn assert_like(&self, ours: &Answer, real: &str, apart: &[&str]) {
        let expect = &self.rows[real]["expect"];
        assert_eq!(serde_json::json!(ours.pdus), expect["pdus"], "{real}");
        for (key, value) in
            expect["fields"].as_object().unwrap().iter().filter(|(key, _)| !apart.contains(&key.as_str()))
        {
            assert_eq!(ours.fields.get(key), Some(value), "{key} of {real}");
        }
    }

    fn groups_of(&self, ssi: u32) -> Vec<u32> {
        let handset =
            self.station.controller().handsets().find(|handset| handset.registration.ssi == Ssi(ssi));
        handset.unwrap().registration.groups.keys().map(|group| group.0).collect()
    }

    /// Registers the Motorola as 1001 and moves it to group 3100004.
    fn attach(&mut self) {
        let grant = self.play("a-attach-1");
        self.assert_like(&grant, "a-grant-subslot", &[]);
        assert_eq!(grant.aach.to_bits(), 0x0009, "the granted subslot is marked as reserved");
        // A link's first N(S) is 0; the real cell's link had been in use.
        let accept = self.play("a-attach-2");
        self.assert_like(&accept, "a-attach-accept", &["1.ns"]);
        assert_eq!(self.play("a-ack-0").pdus, ["NULL"]);

        let grant = self.play("a-group-switch1-1");
        self.assert_like(&grant, "a-grant-subslot", &[]);
        let ack = self.play("a-group-switch1-2");
        self.assert_like(&ack, "a-group-switch-ack", &["1.ns"]);
        assert_eq!(self.play("a-ack-1").pdus, ["NULL"]);
        assert_eq!(self.groups_of(1001), [3_100_004]);
    }
}

#[test]
fn a_motorola_registers_changes_group_and_calls_as_on_the_real_cell() {
    let Some(mut bench) = Bench::new() else { return };
    bench.attach();
    let connect = bench.play("a-group-setup");
    assert_eq!(connect.pdus, ["MAC-RESOURCE", "BL-ACK", "MAC-RESOURCE", "BL-UDATA", "D-CONNECT", "NULL"]);
    assert_eq!((&connect.fields["0.random_access"], &connect.fields["1.nr"]), (&1.into(), &0.into()));
    // The same D-CONNECT as cell A's, two PDUs further on. Ours makes the caller the owner.
    let own = ["usage_marker", "call_id", "priority", "ownership"];
    for (key, value) in bench.rows["a-group-connect"]["expect"]["fields"].as_object().unwrap() {
        let (position, name) = key.split_once('.').unwrap();
        let position: usize = position.parse().unwrap();
        if position < 3 && !own.contains(&name) {
            assert_eq!(connect.fields.get(&format!("{}.{name}", position + 2)), Some(value), "{key}");
        }
    }
    // The same D-SETUP as cell T's, but for the identities, the carrier and the time limit.
    let setup = bench.frame(1, Received::Nothing);
    assert_eq!(setup.pdus[..3], ["MAC-RESOURCE", "BL-UDATA", "D-SETUP"]);
    assert_eq!((&setup.fields["0.ssi"], &setup.fields["2.calling_ssi"]), (&3_100_004.into(), &1001.into()));
    assert_eq!(setup.fields["0.usage_marker"], connect.fields["2.usage_marker"]);
    let own = [
        "0.ssi",
        "0.usage_marker",
        "0.alloc_carrier",
        "2.call_id",
        "2.call_timeout",
        "2.calling_ssi",
        "3.length",
    ];
    for (key, value) in bench.rows["t-late-entry"]["expect"]["fields"].as_object().unwrap() {
        assert!(own.contains(&key.as_str()) || setup.fields.get(key) == Some(value), "{key}");
    }
    let marker = connect.fields["2.usage_marker"].as_u64().unwrap() as u8;
    let traffic = bench.frame(2, Received::Nothing);
    assert_eq!(traffic.aach, AccessAssign { header: 3, field1: marker, field2: marker });
    bench.assert_like(&traffic, "t-stolen-null", &[]);
}

#[test]
fn a_private_call_is_paged_as_on_the_real_cell() {
    let Some(mut bench) = Bench::new() else { return };
    bench.attach();
    // Its first message makes 1002 known.
    bench.play("a-private-disconnect");
    bench.play("mtp3550-ack");
    while bench.frame(1, Received::Nothing).pdus != ["NULL"] || bench.station.now().frame() > 10 {}
    let paged = bench.play("a-private-setup");
    let real = &bench.rows["a-private-proceeding-setup"]["expect"];
    assert_eq!(serde_json::json!(paged.pdus), real["pdus"]);
    for key in [
        "0.ssi",
        "0.grant_capacity",
        "1.nr",
        "2.setup_timeout",
        "2.hook",
        "3.ssi",
        "3.grant_capacity",
        "5.hook",
        "5.grant",
        "5.calling_ssi",
    ] {
        assert_eq!(paged.fields[key], real["fields"][key], "{key}");
    }
}

#[test]
fn a_detach_is_acknowledged_and_ends_the_registration() {
    let Some(mut bench) = Bench::new() else { return };
    bench.attach();
    let ack = bench.play("a-detach");
    // Cell A sends the random access flag in a PDU of its own; cell T sends it with the BL-ACK.
    bench.assert_like(&ack, "t-access-and-link-ack", &["0.ssi"]);
    assert!(bench.station.controller().handsets().all(|handset| !handset.registration.present));
}

#[test]
fn a_handset_that_attaches_its_group_separately_is_served() {
    let Some(mut bench) = Bench::new() else { return };
    assert_eq!(
        bench.play("trace-attach").pdus,
        ["MAC-RESOURCE", "BL-ADATA", "D-LOCATION UPDATE ACCEPT", "NULL"]
    );
    bench.play("trace-ack-0");
    bench.play("trace-group-1");
    assert_eq!(bench.play("trace-group-2").pdus[2], "D-ATTACH/DETACH GROUP IDENTITY ACKNOWLEDGEMENT");
    assert_eq!(bench.groups_of(10_001), [870_000]);
}

#[test]
fn a_scan_list_that_ends_in_a_full_slot_is_reassembled() {
    let Some(mut bench) = Bench::new() else { return };
    let grant = bench.play("mxp600-scan-list-1");
    assert_eq!((&grant.fields["0.grant_capacity"], grant.aach.to_bits()), (&1.into(), 0x0000));
    bench.play("mxp600-scan-list-2");
    assert_eq!(bench.groups_of(1003), [1, 2, 3, 4]);
}
