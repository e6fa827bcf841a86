//! The scheduler on its own, for the cases that a scenario meets only by chance.

use clearway_air::sap::{
    Allocation, Assignment, Handle, Indication, Message, Outcome, Request, Transmission, Urgency, UserData,
};
use clearway_air::{
    Block, BurstQuality, Channel, DownlinkSlot, LogicalChannel, Payload, Received, Sdu, SlotTime, Ssi,
    Traffic, TrafficKind, UplinkSlot, UsageMarker,
};

use crate::pdu::{AccessAssign, AccessDefine, AccessField, DownlinkPdu, split_downlink};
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
fn a_permission_to_talk_is_not_sent_once_the_uplink_has_been_taken_away() {
    let mut mac = mac();
    talk(&mut mac, 5);
    let permission = Message::new(Ssi(1), TRAFFIC, "0010".parse().unwrap());
    let message =
        Message { permits_traffic: true, urgency: Urgency::Call, handle: Some(Handle(1)), ..permission };
    mac.submit(Transmission { message, acknowledges: false });
    let hang_time =
        Assignment { marker: UsageMarker(5), kind: TrafficKind::Speech, downlink: false, uplink: false };
    mac.handle_request(&Request::Assign(TRAFFIC, Some(hang_time)));
    mac.downlink(SlotTime(1), 0);
    assert!(matches!(mac.poll(), Some(Indication::Report(Handle(1), Outcome::Failed, _))));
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
fn each_copy_of_a_repeated_message_that_the_radio_lost_goes_again() {
    for lost_frames in 0..6 {
        let (mut mac, mut idle) = (mac(), mac());
        let mut transmission = long_message(None, 40);
        transmission.message.delivery = clearway_air::sap::Delivery::Unacknowledged { repeats: 2 };
        mac.submit(transmission);
        let mut heard = 0;
        for frame in 0..16 {
            let time = SlotTime(4 * frame);
            let has_copy = mac.downlink(time, 0).payload != idle.downlink(time, 0).payload;
            if frame < lost_frames {
                mac.handle_lost_slots(time..time + 1);
            } else {
                heard += u32::from(has_copy);
            }
        }
        assert_eq!(heard, 3, "after {lost_frames} lost frames");
    }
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

/// Runs the control channel through a multiframe in which each uplink slot holds `received`.
fn multiframe(mac: &mut Mac, number: u8, received: Received) -> Vec<DownlinkSlot> {
    let slot = |frame| {
        let time = SlotTime::from_counters(0, number, frame, 1);
        let slot = mac.downlink(time, 0);
        receive(mac, time, received);
        slot
    };
    (1..=18).map(slot).collect()
}

fn access_fields(slot: &DownlinkSlot) -> [AccessField; 2] {
    AccessAssign::from_bits(slot.aach).access(slot.time.is_control_frame()).unwrap().1
}

fn defines(slot: &DownlinkSlot) -> Vec<AccessDefine> {
    let blocks = match slot.payload {
        Payload::Full(block) => vec![(LogicalChannel::SchF, block)],
        Payload::Halves(first, second) => {
            vec![(LogicalChannel::SchHd, first), (LogicalChannel::SchHd, second)]
        }
        Payload::Sync(_, second) => vec![(LogicalChannel::SchHd, second)],
        _ => Vec::new(),
    };
    let mut found = Vec::new();
    for (channel, block) in &blocks {
        for pdu in split_downlink(*channel, block) {
            if let (DownlinkPdu::AccessDefine(define), _) = pdu.unwrap() {
                found.push(define);
            }
        }
    }
    found
}

#[test]
fn after_a_collision_the_first_marker_of_every_slot_is_for_emergencies() {
    let mut mac = mac();
    let calm = multiframe(&mut mac, 1, Received::Nothing);
    assert!(calm.iter().all(|slot| slot.aach == 0x0249 && defines(slot).is_empty()));
    for number in 2..6 {
        receive(&mut mac, SlotTime::from_counters(0, 1, 18, 1), Received::Subslots([None; 2]));
        let slots = multiframe(&mut mac, number, Received::Nothing);
        let markers = slots.iter().filter_map(|slot| {
            let marker = access_fields(slot).into_iter().find(|field| field.frame_length().is_some())?;
            Some((slot.time.frame(), marker.code))
        });
        assert_eq!(markers.take(6).collect::<Vec<_>>(), [1, 4, 7, 10, 13, 16].map(|frame| (frame, 1)));
        let define = defines(&slots[2])[0];
        assert_eq!((define.assigned, define.access_code, define.parameters.min_priority), (false, 1, 7));
    }
    assert!(multiframe(&mut mac, 7, Received::Nothing).iter().all(|slot| slot.aach == 0x0249));
}

#[test]
fn granted_subslots_do_not_hide_a_crowd() {
    let mut mac = mac();
    let mut offered_to_preemptive = false;
    for frame in 0..18 * 20 {
        // More messages than there are subslots for their acknowledgements, and every open subslot collides.
        for ssi in [2 * frame, 2 * frame + 1] {
            let message = Message::acknowledged(Ssi(1 + ssi), Channel::MCCH, "0001 0".parse().unwrap());
            mac.submit(Transmission { message, acknowledges: false });
        }
        let slot = mac.downlink(SlotTime(4 * u64::from(frame)), 0);
        let fields = access_fields(&slot);
        offered_to_preemptive |= fields[1].code == 2;
        let quality = fields.map(|field| {
            let found = field.is_open() && field.code == 0;
            BurstQuality { snr_db: if found { 3.0 } else { 0.0 }, ..BurstQuality::default() }
        });
        let collides = quality != [BurstQuality::default(); 2];
        let received = if collides { Received::Subslots([None; 2]) } else { Received::Nothing };
        mac.handle_uplink(&UplinkSlot { time: slot.time, carrier: 0, received, quality });
        if frame > 18 && slot.time.frame() % 3 == 1 {
            assert!(fields[0].code == 1 && fields[0].frame_length().is_some(), "{}", slot.time);
        }
    }
    assert!(offered_to_preemptive);
}

#[test]
fn under_speech_a_retry_is_due_in_the_next_frame_18_which_begins_with_a_subslot_for_emergencies() {
    let mut mac = mac();
    talk(&mut mac, 5);
    let mut frame_18 = |multiframe, received| {
        let time = SlotTime::from_counters(0, multiframe, 18, 2);
        let slot = mac.downlink(time, 0);
        receive(&mut mac, time, received);
        slot
    };
    let quiet = frame_18(2, Received::Subslots([None; 2]));
    assert_eq!(access_fields(&quiet).map(|field| field.code), [0, 0]);
    let summary =
        |define: &AccessDefine| (define.assigned, define.parameters.wt, define.parameters.min_priority);
    assert_eq!(
        defines(&quiet).iter().map(summary).collect::<Vec<_>>(),
        [(true, 1, 0), (true, 1, 7), (true, 1, 4)]
    );
    let retry = access_fields(&frame_18(3, Received::Nothing));
    assert_eq!(retry.map(|field| (field.code, field.frame_length())), [(1, Some(1)), (2, Some(1))]);
    assert_eq!(access_fields(&frame_18(4, Received::Nothing)).map(|field| field.code), [0, 0]);
}

#[test]
fn zeros_after_the_last_fragment_are_nobodys_access() {
    // MAC-END-HU with fill bits and a length of 2 octets, and then zeros in place of a null PDU.
    let mut block = Block::from_bytes(&[0b1100_0101, 0b0101_1000], 16).unwrap();
    block.resize(LogicalChannel::SchHu.bits());
    let names = |block| {
        crate::pdu::split_uplink(LogicalChannel::SchHu, block)
            .map(|pdu| crate::pdu::Header::name(&pdu.unwrap().0))
    };
    assert_eq!(names(&block).collect::<Vec<_>>(), ["MAC-END-HU"]);
    let mut mac = mac();
    let time = SlotTime::from_counters(0, 1, 1, 1);
    mac.downlink(time, 0);
    receive(&mut mac, time, Received::Subslots([Some(block), None]));
    let Payload::Halves(next, _) = mac.downlink(time + SlotTime::FRAME, 0).payload else {
        panic!("a full block")
    };
    assert!(
        split_downlink(LogicalChannel::SchHd, &next)
            .all(|pdu| !matches!(pdu, Ok((DownlinkPdu::Resource(_), _))))
    );
}
