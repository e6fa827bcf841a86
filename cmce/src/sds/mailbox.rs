//! Holds short data for subscribers until it is acknowledged or its validity ends.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::{SlotTime, Tsi};

use crate::message::SdsMessage;
use crate::pdu::sds_tl::DeliveryStatus;

/// Seconds, for a message that names no validity period. A status or a position has no time stamp,
/// so a late one would pass for new.
const TEXT_VALIDITY: f64 = 3600.0;
const OTHER_VALIDITY: f64 = 300.0;
/// A handset that does not answer is tried again after this many seconds, doubled up to the limit.
const FIRST_RETRY: f64 = 1.0;
const LONGEST_RETRY: f64 = 60.0;
const MOST_EACH: usize = 32;
const MOST_HELD: usize = 8192;

#[derive(Debug)]
struct Held {
    message: SdsMessage,
    until: SlotTime,
    /// Its sender has been told that it is being held.
    reported: bool,
}

/// The messages for one subscriber, which go one at a time.
#[derive(Debug, Default)]
struct Mailbox {
    held: VecDeque<Held>,
    failures: u32,
    /// When to try next; `None` while layer 2 has the first message.
    due: Option<SlotTime>,
}

/// Where a message stands in its mailbox.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Position {
    First,
    Behind,
}

/// What the passing of time has brought.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Due {
    pub retries: Vec<Tsi>,
    pub expired: Vec<SdsMessage>,
}

#[derive(Debug, Default)]
pub(super) struct Mailboxes {
    mailboxes: BTreeMap<Tsi, Mailbox>,
    held: usize,
}

impl Mailboxes {
    /// Takes a message, or says why there is no room.
    pub fn hold(&mut self, message: SdsMessage, now: SlotTime) -> Result<Position, DeliveryStatus> {
        let waiting = self.mailboxes.get(&message.to).map_or(0, |mailbox| mailbox.held.len());
        if waiting >= MOST_EACH {
            return Err(DeliveryStatus::QUEUE_FULL);
        }
        if self.held >= MOST_HELD {
            return Err(DeliveryStatus::OVERLOAD);
        }
        let validity = message.transfer().and_then(|(_, transfer)| transfer.storage?.validity_seconds());
        let usual = if message.is_text() { TEXT_VALIDITY } else { OTHER_VALIDITY };
        let until = now + SlotTime::slots(validity.map_or(usual, f64::from));
        let mailbox = self.mailboxes.entry(message.to).or_default();
        mailbox.held.push_back(Held { message, until, reported: false });
        mailbox.due = mailbox.due.map(|_| now);
        self.held += 1;
        Ok(if waiting == 0 { Position::First } else { Position::Behind })
    }

    /// Hands out a subscriber's first message for a try, with the number of tries that have failed.
    pub fn next_try(&mut self, to: Tsi) -> Option<(SdsMessage, usize)> {
        let mailbox = self.mailboxes.get_mut(&to)?;
        let Some(held) = mailbox.held.front() else {
            self.mailboxes.remove(&to);
            return None;
        };
        mailbox.due = None;
        Some((held.message, mailbox.failures as usize))
    }

    pub fn delivered(&mut self, to: Tsi) {
        if let Some(mailbox) = self.mailboxes.get_mut(&to) {
            self.held -= usize::from(mailbox.held.pop_front().is_some());
            mailbox.failures = 0;
        }
    }

    /// A try has failed. Returns the messages whose senders are now to be told that they are held.
    pub fn failed(&mut self, to: Tsi, now: SlotTime) -> Vec<SdsMessage> {
        let Some(mailbox) = self.mailboxes.get_mut(&to) else { return Vec::new() };
        let pause = (FIRST_RETRY * f64::from(1 << mailbox.failures.min(8))).min(LONGEST_RETRY);
        mailbox.due = Some(now + SlotTime::slots(pause));
        mailbox.failures += 1;
        let mut to_report = Vec::new();
        for held in &mut mailbox.held {
            if !held.reported && held.until > now && held.message.wants_report() {
                held.reported = true;
                to_report.push(held.message);
            }
        }
        to_report
    }

    /// A subscriber has been heard: what is held for it need wait no longer.
    pub fn wake(&mut self, subscriber: Tsi, now: SlotTime) {
        if let Some(mailbox) = self.mailboxes.get_mut(&subscriber).filter(|mailbox| mailbox.due.is_some()) {
            mailbox.due = Some(now);
            mailbox.failures = 0;
        }
    }

    pub fn tick(&mut self, now: SlotTime) -> Due {
        let mut due = Due::default();
        for (&to, mailbox) in self.mailboxes.iter_mut().filter(|(_, mailbox)| mailbox.due.is_some()) {
            due.expired.extend(mailbox.held.iter().filter(|held| now >= held.until).map(|held| held.message));
            mailbox.held.retain(|held| now < held.until);
            if mailbox.due <= Some(now) || mailbox.held.is_empty() {
                due.retries.push(to);
            }
        }
        self.held -= due.expired.len();
        due
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{Mni, Ssi};

    use super::*;
    use crate::message::Content;

    const TO: Tsi = Tsi { mni: Mni { mcc: 901, mnc: 1 }, ssi: Ssi(101) };

    fn status(number: u16) -> SdsMessage {
        SdsMessage { from: TO, to: TO, content: Content::Status(number) }
    }

    fn at(seconds: f64) -> SlotTime {
        SlotTime(SlotTime::slots(seconds))
    }

    #[test]
    fn messages_go_one_at_a_time_and_a_full_mailbox_refuses() {
        let mut boxes = Mailboxes::default();
        assert_eq!(boxes.hold(status(0), at(0.0)), Ok(Position::First));
        for number in 1..MOST_EACH as u16 {
            assert_eq!(boxes.hold(status(number), at(0.0)), Ok(Position::Behind));
        }
        assert_eq!(boxes.hold(status(99), at(0.0)), Err(DeliveryStatus::QUEUE_FULL));
        assert_eq!(boxes.next_try(TO), Some((status(0), 0)));
        boxes.delivered(TO);
        assert_eq!(boxes.next_try(TO), Some((status(1), 0)));
    }

    #[test]
    fn retries_slow_down_until_the_subscriber_is_heard_or_the_validity_ends() {
        let mut boxes = Mailboxes::default();
        boxes.hold(status(7), at(0.0)).unwrap();
        boxes.failed(TO, at(0.0));
        boxes.failed(TO, at(1.0));
        assert_eq!([2.9, 3.1].map(|seconds| boxes.tick(at(seconds)).retries.len()), [0, 1]);
        boxes.failed(TO, at(3.1));
        boxes.wake(TO, at(3.2));
        assert_eq!(boxes.tick(at(3.2)).retries, [TO]);
        assert_eq!(boxes.tick(at(OTHER_VALIDITY)).expired, [status(7)]);
        assert_eq!((boxes.next_try(TO), boxes.held), (None, 0));
    }
}
