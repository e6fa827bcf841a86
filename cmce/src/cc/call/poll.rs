//! The poll of an acknowledged group call (14.5.2.6). The members are polled on the traffic channel
//! before the caller is connected: once it talks, they could answer only in frame 18.

use std::collections::BTreeSet;

use clearway_air::{Mni, SlotTime, Tsi};

use crate::cc::release::Release;
use crate::pdu::Cause;

/// Seconds.
const DURATION: f64 = 2.8;
/// The first request waits for the members to reach the channel; the second is for those who were late.
const FIRST_AFTER: f64 = 0.4;
const BETWEEN_REQUESTS: f64 = 1.3;
/// The number of responses has 6 bits.
const MOST_COUNTED: usize = 63;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Poll {
    ends: SlotTime,
    next_request: SlotTime,
    answered: BTreeSet<Tsi>,
    /// Important users whose networks have yet to say that they are inside the area (action 2222).
    unconfirmed: Vec<(Mni, Tsi)>,
}

impl Poll {
    pub fn new(now: SlotTime) -> Self {
        Self {
            ends: now + SlotTime::slots(DURATION),
            next_request: now + SlotTime::slots(FIRST_AFTER),
            answered: BTreeSet::new(),
            unconfirmed: Vec::new(),
        }
    }

    pub fn ends(&self) -> SlotTime {
        self.ends
    }

    /// Whether the members are to be asked now.
    pub fn take_request(&mut self, now: SlotTime) -> bool {
        let is_due = now >= self.next_request;
        if is_due {
            self.next_request = now + SlotTime::slots(BETWEEN_REQUESTS);
        }
        is_due
    }

    /// Returns false if no more answers can be counted.
    pub fn count(&mut self, user: Tsi) -> bool {
        let has_room = self.answered.len() < MOST_COUNTED;
        if has_room {
            self.answered.insert(user);
        }
        has_room
    }

    pub fn has_counted(&self, user: Tsi) -> bool {
        self.answered.contains(&user)
    }

    pub fn await_confirmation(&mut self, users: Vec<(Mni, Tsi)>) {
        self.unconfirmed = users;
    }

    /// Takes a network's list of the important users that are `inside` the area, or `None` if it
    /// cannot apply the area, which then binds nobody there. Fails if one is missing (rule A5).
    pub fn confirm(&mut self, network: Mni, inside: Option<&[Tsi]>) -> Result<(), Release> {
        let mut expected = self.unconfirmed.iter().filter(|(at, _)| *at == network);
        if inside.is_some_and(|inside| expected.any(|(_, user)| !inside.contains(user))) {
            return Err(Release::OUTSIDE_AREA);
        }
        self.unconfirmed.retain(|(at, _)| *at != network);
        Ok(())
    }

    /// The number of answers, or why the call fails.
    pub fn result(&self) -> Result<u8, Release> {
        if !self.unconfirmed.is_empty() {
            Err(Release::OUTSIDE_AREA)
        } else if self.answered.is_empty() {
            Err(Release::because(Cause::ACKNOWLEDGEMENT_INCOMPLETE))
        } else {
            Ok(self.answered.len() as u8)
        }
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::Ssi;

    use super::*;

    const ABROAD: Mni = Mni { mcc: 901, mnc: 2 };

    fn user(ssi: u32) -> Tsi {
        Tsi { mni: ABROAD, ssi: Ssi(ssi) }
    }

    #[test]
    fn it_needs_one_answer_and_counts_no_more_than_fit() {
        let mut poll = Poll::new(SlotTime(0));
        assert_eq!(poll.result().map_err(|release| release.cause), Err(Cause::ACKNOWLEDGEMENT_INCOMPLETE));
        for ssi in (0..100).chain(0..100) {
            poll.count(user(ssi));
        }
        assert_eq!(poll.result(), Ok(63));
    }

    #[test]
    fn an_important_user_abroad_must_be_confirmed() {
        let mut poll = Poll::new(SlotTime(0));
        poll.count(user(1));
        poll.await_confirmation(vec![(ABROAD, user(2))]);
        assert_eq!(poll.result(), Err(Release::OUTSIDE_AREA));
        assert_eq!(poll.confirm(ABROAD, Some(&[user(1)])), Err(Release::OUTSIDE_AREA));
        assert_eq!((poll.confirm(ABROAD, None), poll.result()), (Ok(()), Ok(1)));
    }
}
