//! The handsets can fail a base station: each test breaks ours on purpose, on its way to the air.

use std::collections::VecDeque;

use clearway_air::{
    BitReader, Block, DownlinkSlot, LogicalChannel, Payload, Received, Sdu, UplinkSlot, UsageMarker,
};
use clearway_mac::pdu::{
    AccessAssign, AccessField, AccessRights, BlockBuilder, DownlinkPdu, Header, MacResource, split_downlink,
};
use clearway_sim::{Seen, Tap};

use crate::{in_one_cell, run};

/// The rules that are reported broken in a short group call with two overs.
fn broken(tap: &mut impl Tap) -> Vec<&'static str> {
    broken_in(
        "handset = [{ issi = 101, groups = [9001], count = 2 }]
         step = [
           { at = 3.8, handset = 102, do = 'status', to = 101, status = 40000 },
           { at = 4.2, handset = 101, do = 'call', to = 9001 },
           { at = 11, handset = 101, do = 'release' },
           { at = 11.5, handset = 102, do = 'press' },
           { at = 12.5, handset = 101, do = 'hang_up' },
         ]
         sim.duration = 15",
        tap,
    )
}

fn broken_in(scenario: &str, tap: &mut impl Tap) -> Vec<&'static str> {
    let (_, verdict) = run(&in_one_cell(scenario), 1, tap);
    assert_eq!(verdict.passed(), verdict.breaches.is_empty());
    let rules = verdict.breaches.iter().filter_map(|event| match event.seen {
        Seen::Breach { rule, .. } => Some(rule),
        _ => None,
    });
    rules.collect()
}

struct Slots<F>(F);

impl<F: FnMut(&mut DownlinkSlot)> Tap for Slots<F> {
    fn downlink(&mut self, _: usize, slot: &mut DownlinkSlot) {
        self.0(slot);
    }
}

/// Changes each MAC-RESOURCE and its TM-SDU. What no longer fits its block is dropped.
fn resources(mut change: impl FnMut(&mut MacResource, &mut Sdu)) -> impl Tap {
    let mut rebuild = move |channel, block: &mut Block| {
        let mut builder = BlockBuilder::<DownlinkPdu>::new(channel);
        for (mut header, sdu) in split_downlink(channel, block).flatten() {
            let mut sdu: Sdu = sdu.to_bits().unwrap();
            if let DownlinkPdu::Resource(resource) = &mut header {
                change(resource, &mut sdu);
            }
            builder.push(header, if header.has_sdu() { sdu.reader() } else { BitReader::new(&[]) }).ok();
        }
        *block = builder.finish();
    };
    Slots(move |slot: &mut DownlinkSlot| match &mut slot.payload {
        Payload::Full(block) => rebuild(LogicalChannel::SchF, block),
        Payload::Halves(first, second) | Payload::StolenWhole(first, second, _) => {
            [first, second].into_iter().for_each(|half| rebuild(LogicalChannel::Stch, half))
        }
        Payload::Stolen(block, _) => rebuild(LogicalChannel::Stch, block),
        Payload::Sync(..) | Payload::Traffic(_) => {}
    })
}

fn access_assign(change: impl Fn(AccessAssign, &DownlinkSlot) -> AccessAssign) -> impl Tap {
    Slots(move |slot: &mut DownlinkSlot| {
        slot.aach = change(AccessAssign::from_bits(slot.aach), slot).to_bits()
    })
}

#[track_caller]
fn reports(rule: &str, mut tap: impl Tap) {
    let rules = broken(&mut tap);
    assert!(rules.contains(&rule), "{rule} is not among {rules:?}");
}

#[test]
fn a_wrapper_that_changes_nothing_draws_no_breach() {
    assert_eq!(broken(&mut resources(|_, _| {})), [""; 0]);
}

#[test]
fn no_monitoring_pattern() {
    let tap = resources(|resource, _| {
        if let Some(allocation) = &mut resource.allocation {
            (allocation.monitoring, allocation.f18_monitoring) = (0, Some(0));
        }
    });
    reports("M52", tap);
}

#[test]
fn a_wrong_usage_marker() {
    let tap = access_assign(|aach, slot| match aach.uplink(slot.time.is_control_frame()) {
        Some(marker) if marker.is_traffic() => {
            AccessAssign::traffic(UsageMarker(aach.field1), UsageMarker(marker.0 ^ 1))
        }
        _ => aach,
    });
    reports("M55", tap);
}

#[test]
fn no_usage_marker() {
    reports("M40", resources(|resource, _| resource.address = resource.address.address().unwrap().into()));
}

/// Hands the base station each random access some frames late.
struct Slow(VecDeque<Received>);

impl Tap for Slow {
    fn uplink(&mut self, _: usize, slot: &mut UplinkSlot) {
        if slot.time.timeslot() == 1 && slot.time.seconds() > 4.0 {
            self.0.push_back(slot.received);
            slot.received = self.0.pop_front().unwrap();
        }
    }
}

#[test]
fn a_late_acknowledgement_of_an_access() {
    // The handset sends again once WT has passed, so at some delays its second try hides the fault.
    let caught =
        (4..12).any(|frames| broken(&mut Slow(vec![Received::Nothing; frames].into())).contains(&"M14"));
    assert!(caught);
    assert!(!broken(&mut Slow(vec![Received::Nothing; 1].into())).contains(&"M14"));
}

#[test]
fn no_acknowledgement_on_the_basic_link() {
    reports("L5", resources(|resource, sdu| sdu.resize(if resource.random_access { 0 } else { sdu.len() })));
}

#[test]
fn a_random_access_flag_on_everything() {
    reports("M17", resources(|resource, _| resource.random_access = true));
}

#[test]
fn a_granted_subslot_left_open() {
    let open = AccessAssign::common([AccessField::frame(2); 2]);
    reports("M22", access_assign(move |aach, slot| if slot.time.timeslot() == 1 { open } else { aach }));
}

#[test]
fn no_access_in_frame_18() {
    let closed = AccessAssign::frame_18(AccessRights::Assigned, [AccessField::RESERVED; 2]);
    let on_traffic_slots = |slot: &DownlinkSlot| slot.time.is_control_frame() && slot.time.timeslot() != 1;
    reports("M11", access_assign(move |aach, slot| if on_traffic_slots(slot) { closed } else { aach }));
}

#[test]
fn a_spare_bit_after_each_pdu() {
    let tap = resources(|resource, sdu| {
        sdu.resize(sdu.len() + usize::from(sdu.len() > 8 && resource.grant.is_none()))
    });
    reports("E2", tap);
}

#[test]
fn noise_in_place_of_speech() {
    let tap = Slots(|slot: &mut DownlinkSlot| {
        if let Payload::Traffic(traffic) = &mut slot.payload {
            traffic.bits.set(0, u64::MAX, 64).unwrap();
        }
    });
    reports("M48", tap);
}

/// The rules broken if a long text's later fragments are replaced by null PDUs, and if `resumes`, its
/// last one comes after all, long after N.203 slots.
fn after_a_pause_in_fragments(resumes: bool) -> Vec<&'static str> {
    let scenario = format!(
        "handset = [{{ issi = 101, count = 2 }}]
         step = [{{ at = 4, handset = 101, do = 'sds', to = 102, text = '{}' }}]
         sim = {{ duration = 6, air = 'blocks' }}",
        "x".repeat(140)
    );
    let (mut paused, mut slots_since_end, mut last) = (false, 0, None);
    let mut tap = Slots(|slot: &mut DownlinkSlot| {
        if slot.time.timeslot() != 1 || slot.time.is_control_frame() {
            return;
        }
        if let Payload::Full(block) = slot.payload {
            let first = split_downlink(LogicalChannel::SchF, &block).next();
            paused |= matches!(first, Some(Ok((DownlinkPdu::Frag(_), _))));
            if matches!(first, Some(Ok((DownlinkPdu::End(_), _)))) {
                last = last.or(Some(block));
            }
        }
        slots_since_end += u32::from(last.is_some());
        match last {
            Some(block) if resumes && slots_since_end == 4 => slot.payload = Payload::Full(block),
            _ if paused => {
                slot.payload = Payload::Full(BlockBuilder::<DownlinkPdu>::new(LogicalChannel::SchF).finish());
            }
            _ => {}
        }
    });
    let rules = broken_in(&scenario, &mut tap);
    assert!(slots_since_end > 4);
    rules
}

#[test]
fn a_fragmented_message_may_be_aborted_but_not_resumed_late() {
    assert_eq!(after_a_pause_in_fragments(false), [""; 0]);
    assert_eq!(after_a_pause_in_fragments(true), ["M30"]);
}
