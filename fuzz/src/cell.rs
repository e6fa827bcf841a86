//! A live network of two cells: whatever comes up, it keeps sending a downlink that can be read.
//!
//! The input is a list of records: a kind, an argument, a length and that many bytes.

use std::sync::LazyLock;

use clearway_air::sap::{Address, Incoming, Indication};
use clearway_air::{
    Block, CallId, CellId, Channel, DownlinkSlot, Layer3, LogicalChannel, Payload, Priority, Received, Sdu,
    SlotTime, Ssi, Traffic, UplinkMode, UplinkSlot,
};
use clearway_bsc::Station;
use clearway_cmce::pdu::{
    BasicService, CmceUplink, Communication, UConnect, UDisconnect, UFacility, USetup, UTxCeased, UTxDemand,
};
use clearway_mac::pdu::{AccessAssign, split_downlink};
use clearway_mobility::pdu::{GroupLocationDemand, GroupUplink, MmUplink, ULocationUpdateDemand, UpdateType};
use clearway_sdr_config::Config;

use crate::files::CONFIGURATION;
use crate::pdus::{bits_of, definitions, input_of, text_to};

/// A TL-SDU from the handset, in the cell and on the timeslot that the argument's bits select.
const MESSAGE: u8 = 0;
/// The next uplink slot of a timeslot, in whatever form the cell expects there.
const BLOCK: u8 = 1;
const WAIT: u8 = 2;
/// Bounds the time that one input takes.
const MOST_SLOTS: u64 = 3000;

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::parse(CONFIGURATION).expect("a valid configuration"));

pub(crate) struct Network {
    pub station: Station,
    /// The uplink slots that are yet to be handed in, each with its cell and mode.
    uplink: Vec<(CellId, UplinkMode, UplinkSlot)>,
}

fn check(slot: &DownlinkSlot) {
    let readable = |channel: LogicalChannel, block: &Block| {
        assert_eq!(block.len(), channel.bits());
        split_downlink(channel, block).for_each(|pdu| assert!(pdu.is_ok(), "{pdu:?} in {slot:?}"));
    };
    match &slot.payload {
        Payload::Full(block) => readable(LogicalChannel::SchF, block),
        Payload::Halves(first, second) | Payload::StolenWhole(first, second, _) => {
            [first, second].into_iter().for_each(|half| readable(LogicalChannel::Stch, half))
        }
        Payload::Sync(_, block) | Payload::Stolen(block, _) => readable(LogicalChannel::Stch, block),
        Payload::Traffic(traffic) => assert_eq!(traffic.bits.len(), traffic.kind.bits()),
    }
    if slot.time.timeslot() == 1 {
        assert_eq!(AccessAssign::from_bits(slot.aach).header, 0, "the control channel was given away");
    }
}

fn received(mode: UplinkMode, bytes: &[u8], stolen: bool) -> Received {
    let block = |skip: usize, len: usize| {
        let bytes = bytes.get(skip..).unwrap_or_default();
        let mut block = Block::from_bytes(bytes, Block::CAPACITY.min(8 * bytes.len())).unwrap_or_default();
        block.resize(len);
        block
    };
    let part =
        |skip: usize, channel: LogicalChannel| (bytes.len() > skip).then(|| block(skip, channel.bits()));
    match mode {
        UplinkMode::Off => Received::Nothing,
        UplinkMode::Subslots => {
            Received::Subslots([part(0, LogicalChannel::SchHu), part(12, LogicalChannel::SchHu)])
        }
        UplinkMode::FullSlot => Received::Full(part(0, LogicalChannel::SchF)),
        UplinkMode::Traffic(kind) => {
            let traffic = Traffic { kind, bits: block(0, kind.bits()), good: [!stolen, true] };
            let (first, second) = (part(0, LogicalChannel::Stch), part(16, LogicalChannel::Stch));
            if stolen {
                Received::Halves { first, second, traffic: Some(traffic) }
            } else {
                Received::Traffic(traffic)
            }
        }
    }
}

impl Network {
    /// With handsets 101 to 104 registered and attached, two in each cell.
    pub fn new(config: &Config) -> Self {
        let mut network = Self { station: Station::new(config, SlotTime(0)), uplink: Vec::new() };
        for handset in 0..4 {
            let group = |gssi| GroupUplink { address: Ssi(gssi).into(), ..Default::default() };
            let groups = GroupLocationDemand {
                groups: vec![group(9001), group(9002 + u32::from(handset) % 3)],
                ..Default::default()
            };
            let attach = ULocationUpdateDemand {
                update_type: UpdateType::ItsiAttach,
                class_of_ms: Some(clearway_mobility::pdu::ClassOfMs(0x94_0000)),
                group_demand: Some(groups),
                ..Default::default()
            };
            network.message(sender(handset), MmUplink::from(attach).to_sdu().unwrap_or_default());
        }
        network
    }

    pub fn message(&mut self, argument: u8, sdu: Sdu) {
        let ssi = Ssi(101 + u32::from(argument & 7));
        let from = if argument >> 6 == 3 { Address::Ussi(ssi) } else { Address::Ssi(ssi) };
        let (channel, time) = (Channel { carrier: 0, slot: 1 + (argument >> 4 & 3) }, self.station.now());
        let incoming = Incoming { from, channel, time, quality: Default::default(), sdu };
        self.station
            .controller_mut()
            .handle_indication(CellId(u16::from(argument >> 3 & 1)), &Indication::Received(incoming));
        self.wait(SlotTime::FRAME);
    }

    pub fn wait(&mut self, slots: u64) {
        for _ in 0..slots {
            let now = self.station.now();
            for (cell, _, slot) in self.uplink.extract_if(.., |(.., slot)| slot.time + SlotTime::FRAME <= now)
            {
                self.station.handle_uplink(cell, &slot);
            }
            self.station.step(|cell, slot| {
                check(&slot);
                let silence = UplinkSlot {
                    time: slot.time,
                    carrier: 0,
                    received: Received::Nothing,
                    quality: Default::default(),
                };
                self.uplink.extend((slot.uplink != UplinkMode::Off).then_some((cell, slot.uplink, silence)));
            });
            while let Some(event) = self.station.controller_mut().poll_event() {
                event.to_string();
            }
        }
    }

    fn block(&mut self, argument: u8, bytes: &[u8]) {
        let place = (CellId(u16::from(argument >> 3 & 1)), 1 + (argument >> 4 & 3));
        let there = self.uplink.iter_mut().find(|(cell, _, slot)| (*cell, slot.time.timeslot()) == place);
        if let Some((_, mode, slot)) = there {
            slot.received = received(*mode, bytes, argument & 1 == 1);
        }
        self.wait(SlotTime::FRAME);
    }
}

/// Handset `nth` on the control channel of its own cell.
pub(crate) fn sender(nth: u8) -> u8 {
    nth | (nth / 2) << 3
}

pub(crate) fn cell(mut input: &[u8]) -> bool {
    let (mut network, mut had_call) = (Network::new(&CONFIG), false);
    while let [kind, argument, len, rest @ ..] = input
        && network.station.now().0 < MOST_SLOTS
    {
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min(usize::from(*len)));
        match kind % 3 {
            MESSAGE => network.message(*argument, bits_of(bytes)),
            BLOCK => network.block(*argument, bytes),
            _ => network.wait(2 * u64::from(*argument)),
        }
        had_call = had_call || !network.station.controller().snapshot().calls.is_empty();
    }
    had_call
}

pub(crate) fn setup(
    called: impl Into<clearway_cmce::pdu::Party>,
    communication: Communication,
    priority: u8,
) -> CmceUplink {
    let (basic_service, priority) = (BasicService::speech(communication), Priority(priority));
    USetup { called: called.into(), basic_service, priority, request_to_transmit: true, ..Default::default() }
        .into()
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let record = |kind, argument, bytes: Vec<u8>| [vec![kind, argument, bytes.len() as u8], bytes].concat();
    let from =
        |nth, pdu: CmceUplink| record(MESSAGE, sender(nth), input_of(&pdu.to_sdu().unwrap_or_default()));
    let call_id = CallId(1);
    let group = [
        from(0, setup(Ssi(9001), Communication::Group, 3)),
        record(BLOCK, 0x10, vec![9; 35]),
        from(1, UTxDemand { call_id, ..Default::default() }.into()),
        record(BLOCK, 0x11, vec![0x20, 0, 1, 0x94, 0x30, 0x50]),
        from(0, UTxCeased { call_id, ..Default::default() }.into()),
        from(1, setup(Ssi(9003), Communication::AcknowledgedGroup, 13)),
        from(2, setup(Ssi(9004), Communication::Broadcast, 15)),
        record(WAIT, 100, Vec::new()),
        from(0, UDisconnect { call_id, ..Default::default() }.into()),
    ];
    let pdus = definitions().filter_map(|pdu| pdu.to_bits().ok()).collect();
    let individual = [
        from(0, setup(Ssi(103), Communication::Individual, 5)),
        from(2, UConnect { call_id, ..Default::default() }.into()),
        record(BLOCK, 0, vec![0, 0, 3, 0x2e, 0x11, 0x22, 0x33]),
        text_to(Ssi(104)).map_or(Vec::new(), |text| from(1, text)),
        from(1, UFacility { pdus, ..Default::default() }.into()),
        from(3, setup(Ssi(101), Communication::Individual, 14)),
        from(1, setup(Ssi(999), Communication::Individual, 0)),
        record(WAIT, 200, Vec::new()),
    ];
    vec![group.concat(), individual.concat(), [group.concat(), individual.concat()].concat()]
}
