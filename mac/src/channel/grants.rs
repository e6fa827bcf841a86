//! Who has which uplink slot of one channel (23.5.2).
//!
//! On a calm channel a long message gets all its slots in one grant, as from the recorded cells: one
//! handset stack takes no other form. Otherwise it gets them one after another (23.4.2.1.2, note 9).
//! That is as fast, leaves gaps for emergency accesses, and suits a handset that gives up a long grant.

use clearway_air::sap::Address;
use clearway_air::{SlotTime, UsageMarker};

use super::access::{Code, is_lane};
use crate::pdu::{Capacity, Reservation, SlotGrant};

/// Covers the furthest grant and the slowest radio.
const FRAMES: usize = 64;
/// The longest grant. No emergency can make a random access while it lasts: a third of a second.
const MOST_SLOTS: u8 = 6;
/// The handsets that are remembered for having given up a long grant.
const MOST_QUITTERS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    Subslot,
    /// Full slots. A grant of one is always an answer.
    Slots(u8),
}

impl From<Reservation> for Need {
    fn from(reservation: Reservation) -> Self {
        if reservation == Reservation::SUBSLOT {
            Self::Subslot
        } else {
            Self::Slots(reservation.slots() as u8)
        }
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
    /// All the slots that are needed may be granted at once.
    pub whole: bool,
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
    /// It is one of the later slots of a long grant.
    continues: bool,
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
    /// Those who get their slots one at a time, the newest first.
    quitters: [Option<Address>; MOST_QUITTERS],
}

impl Grants {
    pub fn new() -> Self {
        Self {
            bookings: [Booking::default(); FRAMES],
            latest: SlotTime::default(),
            quitters: [None; MOST_QUITTERS],
        }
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

    /// The furthest slot in which a grant begins.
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
        let Limits { frame_18_only, kept, urgent, whole } = limits;
        if let Need::Slots(slots @ 2..=MOST_SLOTS) = need
            && whole
            && !self.quitters.contains(&Some(to))
            && let Some(offer) = self.offer_whole(now, slots.into())
        {
            return Some(offer);
        }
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
                (Need::Slots(_), [true, true]) => (Capacity::within(1), true),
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

    /// A run of free slots that begins at once, and follows a slot that was open to random access.
    fn offer_whole(&self, now: SlotTime, slots: usize) -> Option<Offer> {
        (0..=1).find_map(|delay: u8| {
            let time = now + u64::from(delay) * SlotTime::FRAME;
            let is_free = run_from(time).take(slots).all(|slot| self.free(slot) == [true; 2]);
            let element = SlotGrant { capacity: Capacity::within(slots), delay };
            (is_free && !time.has_bsch() && !self.is_filled(time, -1)).then_some(Offer {
                element,
                time,
                granted_in: now,
            })
        })
    }

    /// Whether the grant that gave `owner` the slot at `time` goes on after it.
    pub fn goes_on(&self, time: SlotTime, owner: Address) -> bool {
        let next = self.get(run_from(time + SlotTime::FRAME).next().unwrap_or_default());
        next.continues && next.owners[0] == Some(owner)
    }

    /// `owner` has left the slot at `time` unused in the middle of a message. If that is how it treats
    /// long grants it gets single slots from now on, and if it treats those so, long grants again.
    pub fn note_unused(&mut self, time: SlotTime, owner: Address) {
        if self.get(time).continues {
            self.quitters.rotate_right(1);
            self.quitters[0] = Some(owner);
        } else if let Some(known) = self.quitters.iter_mut().find(|quitter| **quitter == Some(owner)) {
            *known = None;
        }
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
        let subslots = match offer.element.capacity {
            Capacity::FIRST_SUBSLOT => 0..1,
            Capacity::SECOND_SUBSLOT => 1..2,
            _ => 0..2,
        };
        // How far ahead a grant begins is a sign of load. Its length is not.
        self.latest = self.latest.max(offer.time);
        let later =
            run_from(offer.time + SlotTime::FRAME).take(offer.element.capacity.slots().unwrap_or(1) - 1);
        for time in std::iter::once(offer.time).chain(later) {
            let booking = self.get_mut(time);
            booking.full_slot = subslots.len() == 2;
            booking.continues = time != offer.time;
            for subslot in subslots.clone() {
                booking.owners[subslot] = Some(to);
                booking.granted_in[subslot] = offer.granted_in;
            }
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

/// The slots that a long grant covers: it skips those that are for linearization (M21).
fn run_from(first: SlotTime) -> impl Iterator<Item = SlotTime> {
    (0..).map(move |frames| first + frames * SlotTime::FRAME).filter(|slot| !slot.has_bsch())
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
        assert_eq!(grant(&mut grants, now, 1, Need::Slots(1), false), (1, 1));
        assert_eq!(grant(&mut grants, now, 2, Need::Subslot, false), (15, 0));
    }

    #[test]
    fn a_busy_uplink_is_granted_in_frame_18_only() {
        let at = |frame| SlotTime::from_counters(0, 3, frame, 2);
        assert_eq!(grant(&mut Grants::new(), at(5), 1, Need::Subslot, true), (0, 13));
        assert_eq!(grant(&mut Grants::new(), at(4), 1, Need::Subslot, true), (0, SlotGrant::FRAME_18));
    }

    #[test]
    fn a_whole_grant_skips_the_linearization_slot_and_is_not_offered_to_one_who_quit_the_last() {
        let (mut grants, at) =
            (Grants::new(), |multiframe, frame| SlotTime::from_counters(0, multiframe, frame, 1));
        let (to, limits) = (Address::Ssi(Ssi(1)), Limits { whole: true, ..Limits::default() });
        let offer = grants.offer(at(2, 16), to, Need::Slots(4), limits).unwrap();
        grants.book(offer, to);
        let frames = [(2, 16), (2, 17), (2, 18), (3, 1), (3, 2), (3, 3)];
        assert_eq!(
            frames.map(|(m, f)| grants.owners(at(m, f))[1].is_some()),
            [true, true, false, true, true, false]
        );
        assert_eq!([at(2, 17), at(3, 2)].map(|time| grants.goes_on(time, to)), [true, false]);
        grants.note_unused(at(2, 17), to);
        assert_eq!(grants.offer(at(4, 1), to, Need::Slots(4), limits).unwrap().element.capacity, Capacity(1));
    }

    #[test]
    fn under_speech_every_other_frame_18_stays_open_to_random_access() {
        let (mut grants, at) = (Grants::new(), |multiframe| SlotTime::from_counters(0, multiframe, 5, 2));
        assert_eq!(grant(&mut grants, at(2), 1, Need::Slots(1), true), (1, 13));
        let limits = Limits { frame_18_only: true, ..Limits::default() };
        assert!(grants.offer(at(3), Ssi(1).into(), Need::Slots(1), limits).is_none());
        assert_eq!(grant(&mut grants, at(4), 1, Need::Slots(1), true), (1, 13));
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
        assert_eq!([1, 2, 3].map(|ssi| grant(ssi, Need::Slots(1), true).1), [2, 3, 5]);
        assert_eq!(grant(4, Need::Subslot, false), (Capacity::FIRST_SUBSLOT, 6));
        assert_eq!(grant(5, Need::Subslot, true), (Capacity::SECOND_SUBSLOT, 1));
        assert_eq!(grant(6, Need::Subslot, true), (Capacity::SECOND_SUBSLOT, 4));
    }

    #[test]
    fn every_fourth_frame_stays_open_to_random_access() {
        let (mut grants, now) = (Grants::new(), SlotTime::from_counters(0, 1, 1, 1));
        let delays = [1, 2, 3, 4, 5, 6, 7].map(|ssi| grant(&mut grants, now, ssi, Need::Slots(1), false).1);
        assert_eq!(delays, [0, 1, 2, 4, 5, 6, 8]);
    }
}
