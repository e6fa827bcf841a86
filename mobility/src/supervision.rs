//! Decides who is sent D-LOCATION UPDATE COMMAND (16.4.3), and who is given up for not answering it.
//! The command keeps the register true after a restart, and when a handset falls silent.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::{Channel, SlotTime, Ssi};

use crate::interface::Contact;
use crate::register::Register;

/// A handset that has been commanded is left alone for this long, and after the last try given up.
const PATIENCE: u64 = 20 * SlotTime::MULTIFRAME;
const TRIES: u8 = 3;
/// Unprompted commands in a second: each costs the control channel about five frames.
const PER_SECOND: usize = 2;
const MOST_OUTSTANDING: usize = 1024;
/// A handset's own timer for periodic updates gets a tenth more time than it needs.
const PERIOD_MARGIN: f64 = 1.1;

/// The commands that one handset has not answered.
#[derive(Debug, Clone, Copy)]
struct Outstanding {
    first: SlotTime,
    last: SlotTime,
    tries: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Supervision {
    outstanding: BTreeMap<Ssi, Outstanding>,
    /// Those to be commanded as the control channel allows.
    due: VecDeque<Ssi>,
}

impl Supervision {
    /// `handset` is to be commanded in its turn.
    pub fn enqueue(&mut self, handset: Ssi) {
        self.due.push_back(handset);
    }

    pub fn is_outstanding(&self, handset: Ssi) -> bool {
        self.outstanding.contains_key(&handset)
    }

    /// Counts a command. Returns false if it may not be sent, because too many are outstanding.
    pub fn command(&mut self, to: Contact, now: SlotTime) -> bool {
        if self.outstanding.len() >= MOST_OUTSTANDING {
            return false;
        }
        let fresh = Outstanding { first: now, last: now, tries: 0 };
        let outstanding = self.outstanding.entry(to.address.ssi()).or_insert(fresh);
        outstanding.last = now;
        // A handset in a call may put its update off (16.4.6), so that try does not count.
        if to.channel == Channel::MCCH {
            outstanding.tries = outstanding.tries.saturating_add(1);
        }
        true
    }

    /// `handset` has registered or gone, and owes no answer any more.
    pub fn settle(&mut self, handset: Ssi) {
        self.outstanding.remove(&handset);
    }

    /// Makes the unanswered commands due again, and returns the handsets that are given up.
    pub fn expire(&mut self, register: &Register, now: SlotTime) -> Vec<Ssi> {
        let mut given_up = Vec::new();
        self.outstanding.retain(|&handset, outstanding| {
            if now.since(outstanding.last) < PATIENCE {
                return true;
            }
            if outstanding.tries < TRIES && register.present(handset).is_some() {
                outstanding.last = now;
                self.due.push_front(handset);
                return true;
            }
            // One that has been heard is there, even if it ignores the command.
            if register.is_silent_since(handset, outstanding.first) {
                given_up.push(handset);
            }
            false
        });
        given_up
    }

    /// The handsets to command in this second. When no other is due, they are those that have missed
    /// their periodic update, if there is a `period` in seconds.
    pub fn take_due(&mut self, register: &Register, period: Option<f64>, now: SlotTime) -> Vec<Ssi> {
        if let Some(period) = period
            && self.due.is_empty()
        {
            let overdue = SlotTime(now.0.saturating_sub(SlotTime::slots(PERIOD_MARGIN * period)));
            let unasked = register.silent_since(overdue).filter(|&handset| !self.is_outstanding(handset));
            return unasked.take(PER_SECOND).collect();
        }
        self.due.drain(..self.due.len().min(PER_SECOND)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    fn register_of(handsets: std::ops::Range<u32>) -> Register {
        let mut register = Register::new(&settings());
        for ssi in handsets {
            register.insert(member(ssi), true, SlotTime(0));
        }
        register
    }

    /// Commands 101 on `channel` for 100 s, as often as is due. Returns how often, and who was given up.
    fn unanswered(register: &Register, channel: Channel) -> (usize, Vec<Ssi>) {
        let (mut supervision, mut commands, mut given_up) = (Supervision::default(), 0, Vec::new());
        supervision.enqueue(Ssi(101));
        for now in (1..100).map(|second| SlotTime(second * SlotTime::MULTIFRAME)) {
            given_up.extend(supervision.expire(register, now));
            for handset in supervision.take_due(register, None, now) {
                assert!(supervision.command(Contact { channel, ..on_mcch(handset.0) }, now));
                commands += 1;
            }
        }
        (commands, given_up)
    }

    #[test]
    fn a_silent_handset_is_given_up_after_three_commands() {
        assert_eq!(unanswered(&register_of(101..102), Channel::MCCH), (3, vec![Ssi(101)]));
    }

    #[test]
    fn a_handset_that_is_heard_or_in_a_call_is_kept() {
        let mut register = register_of(101..102);
        assert_eq!(unanswered(&register, Channel { carrier: 1, ..Channel::MCCH }), (5, vec![]));
        register.touch(Ssi(101), SlotTime(500));
        assert_eq!(unanswered(&register, Channel::MCCH), (3, vec![]));
    }

    #[test]
    fn missed_periodic_updates_are_chased_two_in_a_second() {
        let (register, mut supervision) = (register_of(101..106), Supervision::default());
        let at = |seconds| SlotTime(SlotTime::slots(seconds));
        assert_eq!(supervision.take_due(&register, Some(100.0), at(105.0)), []);
        supervision.command(on_mcch(101), at(110.0));
        assert_eq!(supervision.take_due(&register, Some(100.0), at(111.0)), [Ssi(102), Ssi(103)]);
    }
}
