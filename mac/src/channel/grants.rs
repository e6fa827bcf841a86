//! Who has which uplink slot of one channel (23.5.2).
//!
//! A grant is one subslot or one slot, and a longer message gets its slots one after another
//! (23.4.2.1.2, note 9). That is as fast as one long grant, leaves gaps for emergency accesses, and
//! suits the handsets that give up a long grant after its first slot.

use clearway_air::sap::Address;
use clearway_air::{SlotTime, UsageMarker};

use super::access::{Code, is_lane};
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

/// The slots in which emergencies try again. No grant takes their first open subslot, and only an
/// urgent one takes the other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kept {
    #[default]
    Nothing,
    /// The control channel's lanes, from this slot on.
    LanesFrom(SlotTime),
    Slot(SlotTime),
}

impl Kept {
    fn holds(self, time: SlotTime) -> bool {
        match self {
            Self::Nothing => false,
            Self::LanesFrom(first) => time >= first && is_lane(time),
            Self::Slot(slot) => time == slot,
        }
    }
}

/// Which slots a grant may take.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Limits {
    pub frame_18_only: bool,
    pub kept: Kept,
    /// The grant is for a pre-emptive call or an emergency.
    pub urgent: bool,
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
    /// The downlink slot of each grant, and whether its owner has given it up since.
    granted_in: [SlotTime; 2],
    abandoned: [bool; 2],
    full_slot: bool,
    listen: Listen,
    /// The code under which each subslot was open to random access.
    codes: [Option<Code>; 2],
}

/// A grant that can be made, but has not been yet.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub element: SlotGrant,
    pub time: SlotTime,
    granted_in: SlotTime,
}

#[derive(Debug)]
pub(super) struct Grants {
    bookings: [Booking; FRAMES],
    latest: SlotTime,
}

impl Grants {
    pub fn new() -> Self {
        Self { bookings: [Booking::default(); FRAMES], latest: SlotTime::default() }
    }

    fn get(&self, time: SlotTime) -> Booking {
        Some(self.bookings[index(time)]).filter(|booking| booking.time == time).unwrap_or_default()
    }

    fn get_mut(&mut self, time: SlotTime) -> &mut Booking {
        self.bookings[index(time)] = Booking { time, ..self.get(time) };
        &mut self.bookings[index(time)]
    }

    pub fn owners(&self, time: SlotTime) -> [Option<Address>; 2] {
        self.get(time).owners
    }

    /// Which subslots are neither granted nor a linearization opportunity, which is nobody's (M21).
    pub fn free(&self, time: SlotTime) -> [bool; 2] {
        let [first, second] = self.owners(time);
        [first.is_none() && !time.has_bsch(), second.is_none()]
    }

    /// The furthest slot that has been granted.
    pub fn latest(&self) -> SlotTime {
        self.latest
    }

    pub fn codes(&self, time: SlotTime) -> [Option<Code>; 2] {
        self.get(time).codes
    }

    pub fn set_codes(&mut self, time: SlotTime, codes: [Option<Code>; 2]) {
        self.get_mut(time).codes = codes;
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
    pub fn offer(&self, now: SlotTime, to: Address, need: Need, limits: Limits) -> Option<Offer> {
        let Limits { frame_18_only, kept, urgent } = limits;
        (0..=18).find_map(|frames: u8| {
            let time = now + u64::from(frames) * SlotTime::FRAME;
            let delay = match frames {
                _ if frame_18_only && !time.is_control_frame() => return None,
                0..=SlotGrant::LONGEST_DELAY => frames,
                _ if time.is_control_frame() => SlotGrant::FRAME_18,
                _ => return None,
            };
            let free = self.free(time);
            let (capacity, fills_slot) = match (need, free) {
                // A handset cannot be expected to use both subslots of one slot.
                _ if self.owners(time).contains(&Some(to)) => return None,
                (Need::Subslot, [true, true]) if kept.holds(time) && urgent => {
                    (Capacity::SECOND_SUBSLOT, false)
                }
                _ if kept.holds(time) => return None,
                (Need::Slot, [true, true]) => (Capacity::within(1), true),
                (Need::Subslot, [true, second]) => (Capacity::FIRST_SUBSLOT, !second),
                (Need::Subslot, [false, true]) => (Capacity::SECOND_SUBSLOT, true),
                _ => return None,
            };
            let offer = Offer { element: SlotGrant { capacity, delay }, time, granted_in: now };
            let shuts_out = match frame_18_only {
                true => self.is_filled(time, -18),
                false => self.would_shut_out_access(time),
            };
            (!(fills_slot && shuts_out)).then_some(offer)
        })
    }

    /// Whether the slot so many frames from `time` has no subslot for random access.
    fn is_filled(&self, time: SlotTime, frames: i64) -> bool {
        let other = time.0.checked_add_signed(frames * SlotTime::FRAME as i64);
        other.is_some_and(|other| self.free(SlotTime(other)) == [false; 2])
    }

    /// Whether filling this slot would make four in a row with no subslot for random access.
    fn would_shut_out_access(&self, time: SlotTime) -> bool {
        let run = |step: i64| (1..=3).take_while(|frames| self.is_filled(time, frames * step)).count();
        run(-1) + run(1) >= 3
    }

    pub fn book(&mut self, offer: Offer, to: Address) {
        self.latest = self.latest.max(offer.time);
        let booking = self.get_mut(offer.time);
        let subslots = match offer.element.capacity {
            Capacity::FIRST_SUBSLOT => 0..1,
            Capacity::SECOND_SUBSLOT => 1..2,
            _ => 0..2,
        };
        booking.full_slot = subslots.len() == 2;
        for subslot in subslots {
            (booking.owners[subslot], booking.granted_in[subslot]) = (Some(to), offer.granted_in);
        }
    }

    /// Notes that `owner` has given up, in uplink slot `now`, all that it had been granted by then.
    /// The capacity stays reserved, in case it has not.
    pub fn abandon(&mut self, owner: Address, now: SlotTime) {
        for booking in self.bookings.iter_mut().filter(|booking| booking.time > now) {
            for subslot in 0..2 {
                booking.abandoned[subslot] |=
                    booking.owners[subslot] == Some(owner) && booking.granted_in[subslot] <= now;
            }
        }
    }

    pub fn abandoned(&self, time: SlotTime) -> [bool; 2] {
        self.get(time).abandoned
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
        let offer =
            grants.offer(now, Ssi(ssi).into(), need, Limits { frame_18_only, ..Limits::default() }).unwrap();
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
        let limits = Limits { frame_18_only: true, ..Limits::default() };
        assert!(grants.offer(at(3), Ssi(1).into(), Need::Slot, limits).is_none());
        assert_eq!(grant(&mut grants, at(4), 1, Need::Slot, true), (1, 13));
    }

    #[test]
    fn no_grant_takes_the_first_subslot_of_a_lane() {
        let (mut grants, now) = (Grants::new(), SlotTime::from_counters(0, 1, 1, 1));
        let mut grant = |ssi, need, urgent| {
            let limits = Limits { kept: Kept::LanesFrom(now), urgent, ..Limits::default() };
            let offer = grants.offer(now, Ssi(ssi).into(), need, limits).unwrap();
            grants.book(offer, Ssi(ssi).into());
            (offer.element.capacity, offer.time.frame())
        };
        assert_eq!([1, 2, 3].map(|ssi| grant(ssi, Need::Slot, true).1), [2, 3, 5]);
        assert_eq!(grant(4, Need::Subslot, false), (Capacity::FIRST_SUBSLOT, 6));
        assert_eq!(grant(5, Need::Subslot, true), (Capacity::SECOND_SUBSLOT, 1));
        assert_eq!(grant(6, Need::Subslot, true), (Capacity::SECOND_SUBSLOT, 4));
    }

    #[test]
    fn every_fourth_frame_stays_open_to_random_access() {
        let (mut grants, now) = (Grants::new(), SlotTime::from_counters(0, 1, 1, 1));
        let delays = [1, 2, 3, 4, 5, 6, 7].map(|ssi| grant(&mut grants, now, ssi, Need::Slot, false).1);
        assert_eq!(delays, [0, 1, 2, 4, 5, 6, 8]);
    }
}
