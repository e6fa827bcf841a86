//! Who has which uplink slot of one channel (23.5.2).
//!
//! A grant is one subslot or one slot, and a longer message gets its slots one after another
//! (23.4.2.1.2, note 9). That is as fast as one long grant, leaves gaps for emergency accesses, and
//! suits the handsets that give up a long grant after its first slot.

use clearway_air::sap::Address;
use clearway_air::{SlotTime, UsageMarker};

use crate::pdu::{Capacity, Reservation, SlotGrant};

/// Covers the furthest grant and the slowest radio.
const FRAMES: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    Subslot,
    Slot,
}

impl From<Reservation> for Need {
    fn from(reservation: Reservation) -> Self {
        if reservation == Reservation::SUBSLOT { Self::Subslot } else { Self::Slot }
    }
}

/// What an uplink slot was announced for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Listen {
    #[default]
    Control,
    Talker(UsageMarker),
    /// A former talker may still be sending.
    Guard,
}

#[derive(Debug, Clone, Copy, Default)]
struct Booking {
    time: SlotTime,
    owners: [Option<Address>; 2],
    full_slot: bool,
    listen: Listen,
}

/// A grant that can be made, but has not been yet.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub element: SlotGrant,
    pub time: SlotTime,
}

#[derive(Debug)]
pub(super) struct Grants([Booking; FRAMES]);

impl Grants {
    pub fn new() -> Self {
        Self([Booking::default(); FRAMES])
    }

    fn get(&self, time: SlotTime) -> Booking {
        Some(self.0[index(time)]).filter(|booking| booking.time == time).unwrap_or_default()
    }

    fn get_mut(&mut self, time: SlotTime) -> &mut Booking {
        self.0[index(time)] = Booking { time, ..self.get(time) };
        &mut self.0[index(time)]
    }

    pub fn owners(&self, time: SlotTime) -> [Option<Address>; 2] {
        self.get(time).owners
    }

    pub fn is_full_slot(&self, time: SlotTime) -> bool {
        self.get(time).full_slot
    }

    pub fn listen(&self, time: SlotTime) -> Listen {
        self.get(time).listen
    }

    pub fn set_listen(&mut self, time: SlotTime, listen: Listen) {
        self.get_mut(time).listen = listen;
    }

    /// The earliest capacity that a PDU sent in slot `now` can grant to `to`.
    pub fn offer(&self, now: SlotTime, to: Address, need: Need, frame_18_only: bool) -> Option<Offer> {
        (0..=18).find_map(|frames: u8| {
            let time = now + u64::from(frames) * SlotTime::FRAME;
            let delay = match frames {
                _ if frame_18_only && !time.is_control_frame() => return None,
                0..=SlotGrant::LONGEST_DELAY => frames,
                _ if time.is_control_frame() => SlotGrant::FRAME_18,
                _ => return None,
            };
            let owners = self.owners(time);
            // Subslot 1 of a linearization opportunity is nobody's (M21), and a handset cannot be
            // expected to use both subslots of one slot.
            let free = [owners[0].is_none() && !time.has_bsch(), owners[1].is_none()];
            let (capacity, fills_slot) = match (need, free) {
                _ if owners.contains(&Some(to)) => return None,
                (Need::Slot, [true, true]) => (Capacity::within(1), true),
                (Need::Subslot, [true, second]) => (Capacity::FIRST_SUBSLOT, !second),
                (Need::Subslot, [false, true]) => (Capacity::SECOND_SUBSLOT, true),
                _ => return None,
            };
            let offer = Offer { element: SlotGrant { capacity, delay }, time };
            let shuts_out = match frame_18_only {
                true => self.is_filled(time, -18),
                false => self.would_shut_out_access(time),
            };
            (!(fills_slot && shuts_out)).then_some(offer)
        })
    }

    /// Whether the slot so many frames from `time` has no subslot for random access.
    fn is_filled(&self, time: SlotTime, frames: i64) -> bool {
        time.0.checked_add_signed(frames * SlotTime::FRAME as i64).map(SlotTime).is_some_and(|other| {
            let [first, second] = self.owners(other);
            (first.is_some() || other.has_bsch()) && second.is_some()
        })
    }

    /// Whether filling this slot would make four in a row with no subslot for random access.
    fn would_shut_out_access(&self, time: SlotTime) -> bool {
        let run = |step: i64| (1..=3).take_while(|frames| self.is_filled(time, frames * step)).count();
        run(-1) + run(1) >= 3
    }

    pub fn book(&mut self, offer: Offer, to: Address) {
        let booking = self.get_mut(offer.time);
        match offer.element.capacity {
            Capacity::FIRST_SUBSLOT => booking.owners[0] = Some(to),
            Capacity::SECOND_SUBSLOT => booking.owners[1] = Some(to),
            _ => (booking.owners, booking.full_slot) = ([Some(to); 2], true),
        }
    }
}

fn index(time: SlotTime) -> usize {
    (time.0 / SlotTime::FRAME) as usize % FRAMES
}

#[cfg(test)]
mod tests {
    use clearway_air::Ssi;

    use super::*;

    fn grant(grants: &mut Grants, now: SlotTime, ssi: u32, need: Need, frame_18_only: bool) -> (u8, u8) {
        let offer = grants.offer(now, Ssi(ssi).into(), need, frame_18_only).unwrap();
        grants.book(offer, Ssi(ssi).into());
        (offer.element.capacity.0, offer.element.delay)
    }

    #[test]
    fn no_grant_starts_on_the_linearization_subslot() {
        let (mut grants, now) = (Grants::new(), SlotTime::from_counters(0, 2, 18, 1));
        assert_eq!(grant(&mut grants, now, 1, Need::Slot, false), (1, 1));
        assert_eq!(grant(&mut grants, now, 2, Need::Subslot, false), (15, 0));
    }

    #[test]
    fn a_busy_uplink_is_granted_in_frame_18_only() {
        let at = |frame| SlotTime::from_counters(0, 3, frame, 2);
        assert_eq!(grant(&mut Grants::new(), at(5), 1, Need::Subslot, true), (0, 13));
        assert_eq!(grant(&mut Grants::new(), at(4), 1, Need::Subslot, true), (0, SlotGrant::FRAME_18));
    }

    #[test]
    fn under_speech_every_other_frame_18_stays_open_to_random_access() {
        let (mut grants, at) = (Grants::new(), |multiframe| SlotTime::from_counters(0, multiframe, 5, 2));
        assert_eq!(grant(&mut grants, at(2), 1, Need::Slot, true), (1, 13));
        assert!(grants.offer(at(3), Ssi(1).into(), Need::Slot, true).is_none());
        assert_eq!(grant(&mut grants, at(4), 1, Need::Slot, true), (1, 13));
    }

    #[test]
    fn every_fourth_frame_stays_open_to_random_access() {
        let (mut grants, now) = (Grants::new(), SlotTime::from_counters(0, 1, 1, 1));
        let delays = [1, 2, 3, 4, 5, 6, 7].map(|ssi| grant(&mut grants, now, ssi, Need::Slot, false).1);
        assert_eq!(delays, [0, 1, 2, 4, 5, 6, 8]);
    }
}
