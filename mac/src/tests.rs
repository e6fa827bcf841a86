//! The scheduler on its own, for the cases that a scenario meets only by chance.

use clearway_air::sap::{
    Allocation, Assignment, Handle, Indication, Message, Outcome, Request, Transmission, Urgency, UserData,
};
use clearway_air::{
    Block, BurstQuality, Channel, DownlinkSlot, LogicalChannel, Payload, Received, Sdu, SlotTime, Ssi,
    Traffic, TrafficKind, UplinkSlot, UsageMarker,
};

use crate::pdu::{AccessAssign, DownlinkPdu, split_downlink};
use crate::{CellParameters, Mac};

const TRAFFIC: Channel = Channel { carrier: 0, slot: 2 };

fn mac() -> Mac {
    Mac::new(CellParameters { carriers: vec![(4, 1521, 0)], ..CellParameters::default() })
}

fn talk(mac: &mut Mac, marker: u8) {
    let assignment =
        Assignment { marker: UsageMarker(marker), kind: TrafficKind::Speech, downlink: true, uplink: true };
    mac.handle_request(&Request::Assign(TRAFFIC, Some(assignment)));
}

fn receive(mac: &mut Mac, time: SlotTime, received: Received) {
    mac.handle_uplink(&UplinkSlot { time, carrier: 0, received, quality: [BurstQuality::default(); 2] });
}

fn speech() -> Received {
    let mut bits = Block::new();
    bits.resize(TrafficKind::Speech.bits());
    Received::Traffic(Traffic { kind: TrafficKind::Speech, bits, good: [true; 2] })
}

#[test]
fn releases_that_do_not_all_fit_frame_18_are_not_left_for_the_next_one() {
    let (mut mac, mut sdu) = (mac(), Sdu::new());
    talk(&mut mac, 5);
    sdu.resize(32);
    for handle in 0..4 {
        let (allocation, handle) = (Some(Allocation::Quit), Some(Handle(handle)));
        let message = Message {
            urgency: Urgency::Preemptive,
            allocation,
            handle,
            ..Message::new(Ssi(1), TRAFFIC, sdu)
        };
        mac.submit(Transmission { message, acknowledges: false });
    }
    let frame_18 = SlotTime::from_counters(0, 2, 18, 2);
    let _ = [0, 4].map(|later| mac.downlink(frame_18 + later, 0));
    let sent = std::iter::from_fn(|| mac.poll())
        .filter(|report| matches!(report, Indication::Report(_, Outcome::Sent, _)));
    assert_eq!(sent.count(), 4);
}

/// For each frame after the channel has changed hands, whether its burst was relayed to the new call.
fn relayed(bursts: impl IntoIterator<Item = bool>) -> Vec<bool> {
    let mut mac = mac();
    talk(&mut mac, 5);
    talk(&mut mac, 6);
    let times = (0..)
        .map(|frame| SlotTime::from_counters(0, 1, 1, 2) + 4 * frame)
        .filter(|time| !time.is_control_frame());
    let frame = |(time, burst): (SlotTime, bool)| {
        mac.downlink(time, 0);
        receive(&mut mac, time, if burst { speech() } else { Received::Nothing });
        std::iter::from_fn(|| mac.poll()).any(|up| matches!(up, Indication::Traffic(_, UsageMarker(6), _)))
    };
    times.zip(bursts).map(frame).collect()
}

#[test]
fn a_former_talker_is_never_relayed_to_the_next_call() {
    assert_eq!(relayed([false, false, true, true]), [false, false, true, true]);
    // One faded burst is no proof that it has stopped.
    assert_eq!(relayed([false, true, true, false, true]), [false, false, false, false, true]);
    // One that hears nothing goes on for T.211, 36 frames.
    let deaf = relayed([true; 40]);
    assert_eq!(deaf.iter().position(|&relayed| relayed), Some(36));
}

#[test]
fn speech_of_the_wrong_length_is_not_passed_to_the_phy() {
    let mut mac = mac();
    talk(&mut mac, 5);
    let traffic = Some(Traffic { kind: TrafficKind::Speech, bits: Block::new(), good: [true; 2] });
    mac.handle_request(&Request::Relay(TRAFFIC, UsageMarker(5), UserData { traffic, ..UserData::default() }));
    assert!(matches!(mac.downlink(SlotTime(1), 0).payload, Payload::Halves(..)));
}

fn long_message(allocation: Option<Allocation>, bits: usize) -> Transmission {
    let mut sdu = Sdu::new();
    sdu.resize(bits);
    let message = Message { allocation, handle: Some(Handle(1)), ..Message::new(Ssi(1), Channel::MCCH, sdu) };
    Transmission { message, acknowledges: false }
}

#[test]
fn a_lone_message_of_any_length_leaves_with_the_extended_carrier_numbering() {
    let channel = Channel { carrier: 1, slot: 1 };
    for bits in 0..300 {
        let carriers = vec![(4, 1521, 0), (4, 1522, 3)];
        let mut mac = Mac::new(CellParameters { carriers, ..CellParameters::default() });
        mac.submit(long_message(
            Some(Allocation::Traffic { channel, marker: UsageMarker(5), linearize: true }),
            bits,
        ));
        let _ = [0, 4].map(|slot| mac.downlink(SlotTime(slot), 0));
        assert!(matches!(mac.poll(), Some(Indication::Report(_, Outcome::Sent, _))), "{bits} bits");
    }
}

#[test]
fn a_message_starts_again_after_a_slot_that_may_not_have_been_sent() {
    let mut mac = mac();
    mac.submit(long_message(None, 800));
    let [first, second] = [0, 4].map(|slot| mac.downlink(SlotTime(slot), 0).payload);
    mac.handle_lost_slot();
    assert!(first != second && mac.downlink(SlotTime(8), 0).payload == first);
}

#[test]
fn interleaved_data_survives_a_stolen_slot_and_its_signalling_keeps_step() {
    let (mut mac, kind) = (mac(), TrafficKind::Data24 { depth: 4 });
    let assignment = Assignment { marker: UsageMarker(5), kind, downlink: true, uplink: true };
    mac.handle_request(&Request::Assign(TRAFFIC, Some(assignment)));
    let (mut bits, mut signal): (Block, Block) = (Block::new(), "111".parse().unwrap());
    bits.resize(kind.bits());
    signal.resize(LogicalChannel::Stch.bits());
    let traffic = Traffic { kind, bits, good: [true; 2] };
    let stolen = Received::Halves { first: Some(signal), second: Some(signal), traffic: Some(traffic) };
    let frame = |frame: u64| {
        let time = SlotTime(1 + 4 * frame);
        let payload = mac.downlink(time, 0).payload;
        receive(&mut mac, time, if frame == 0 { stolen } else { Received::Traffic(traffic) });
        if let Some(Indication::Traffic(channel, marker, data)) = mac.poll() {
            mac.handle_request(&Request::Relay(channel, marker, data));
        }
        payload
    };
    let sent: Vec<_> = (0..6).map(frame).skip(1).collect();
    let plain = Payload::Traffic(traffic);
    assert_eq!(sent, [plain, plain, plain, Payload::StolenWhole(signal, signal, traffic), plain]);
}

#[test]
fn a_crowded_control_channel_keeps_subslots_for_emergencies() {
    let mut mac = mac();
    let mut multiframe = |number: u8, received| -> Vec<DownlinkSlot> {
        let slot = |frame| {
            let time = SlotTime::from_counters(0, number, frame, 1);
            let slot = mac.downlink(time, 0);
            receive(&mut mac, time, received);
            slot
        };
        (1..=18).map(slot).collect()
    };
    let lanes = |slots: &[DownlinkSlot]| {
        slots.iter().filter(|slot| AccessAssign::from_bits(slot.aach).field2 >> 4 == 1).count()
    };
    assert_eq!(lanes(&multiframe(1, Received::Subslots([None; 2]))), 0);
    multiframe(2, Received::Subslots([None; 2]));
    let crowded = multiframe(3, Received::Nothing);
    assert_eq!(lanes(&crowded), 6);
    let Payload::Halves(block, _) = crowded[0].payload else { panic!("{:?}", crowded[0]) };
    let Some(Ok((DownlinkPdu::AccessDefine(define), _))) =
        split_downlink(LogicalChannel::SchHd, &block).next()
    else {
        panic!("{block}")
    };
    assert_eq!((define.access_code, define.parameters.min_priority), (1, 7));
    multiframe(4, Received::Nothing);
    assert_eq!(lanes(&multiframe(5, Received::Nothing)), 0);
}
