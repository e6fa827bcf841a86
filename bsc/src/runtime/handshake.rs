//! How the four threads of a radio agree on which downlink slot is next, and how long each waits
//! for the one before it. The slots and messages themselves go through the rings.
//!
//! One slot, `n`, from left to right in time:
//!
//! ```text
//!             samples of uplink slot           half the                   all the          slot n is
//!             n - ahead - 1 have arrived       patience                   patience         on the air
//!                    |                            |                          |                 |
//! RX          decode |announce(n)                 |                          |                 |
//! MAC                | ask(n) ... waits ......... | build, mark_built(n + 1) |                 |
//! controller         |   question() ... answer(n) |                          |                 |
//! TX                 | wait_for_mac(n) .................................... | mark_sent(n)    |
//!                    |<-------------------- Pace::patience ---------------->|<- driver's lead>|
//! ```
//!
//! The two deadlines are the latest moments: each thread is woken as soon as the one before it has
//! done. At the first the MAC builds without the controller's answer. At the second the TX thread
//! sends an idle burst, and the MAC no longer builds that slot.
//!
//! | Who writes | What |
//! |---|---|
//! | RX | that the streams are open, the patience, the slot that is due and when it became so |
//! | MAC | the slot that it asks the controller about, whether it waits, and how far it has built |
//! | controller | the slot that it has answered for, and whether it wants to hear of every slot |
//! | TX | the slot that it sends next; that the streams have failed |
//!
//! No operation blocks or reads a clock. A *moment* is the time since any fixed start.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use clearway_air::SlotTime;
use clearway_radio::Setup;

/// The length of a TDMA slot.
pub(super) const SLOT: Duration = Duration::from_nanos(14_166_667);
/// From the end of an uplink slot to the end of the receiver's window, and from the first sample
/// that the transmitter makes to the start of its slot: 25 symbols in all.
const FILTER_DELAY: Duration = Duration::from_micros(1390);
/// The least time that is set aside for decoding, deciding and modulating.
const WORK: Duration = Duration::from_millis(2);

/// How far ahead of the air a radio's downlink is made.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Pace {
    /// Slots from the one that has just begun to the one that is due.
    pub ahead: u64,
    /// How long the TX thread waits for the MAC. The MAC waits half as long for the controller.
    pub patience: Duration,
}

impl Pace {
    /// The pace of a radio that needs `lead` seconds.
    pub fn with_lead(setup: &Setup, lead: f64) -> Self {
        let needed = Duration::from_secs_f64(lead) + FILTER_DELAY;
        let ahead = (needed + WORK).div_duration_f64(SLOT).ceil() as u32;
        // A stepped clock waits for us, so only a thread that hangs is given up on.
        let patience =
            if setup.stepped { Duration::from_secs(1) } else { (SLOT * ahead - needed).min(SLOT * 2 / 3) };
        Self { ahead: ahead.into(), patience }
    }
}

/// When the samples that end an uplink slot came.
#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    /// The moment at which the driver gave them.
    pub actual: Duration,
    /// The moment at which it would have with no delay of its own.
    pub ideal: Duration,
}

/// What the cells of a radio have to do, as the MAC sees it before a slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    /// Indications have just been passed to the controller.
    News,
    /// There is none, but a traffic channel is allocated.
    Allocated,
    /// There is none, and nothing is allocated for the rest of the frame.
    Idle,
}

/// A question that the MAC has put to the controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Question {
    slot: SlotTime,
    /// The moment until which the MAC waits; `None` if it needs no answer for this slot.
    deadline: Option<Duration>,
}

/// What the MAC is to do about its [`Question`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    Build,
    Wait(Duration),
    /// Build, and count the controller as late.
    BuildWithoutAnswer,
}

/// How often the controller wants to be asked when there is no news.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cadence {
    EveryFrame,
    EverySlot,
}

/// A slot that one thread writes and others read. A reader also sees what was written before it.
#[derive(Default)]
pub(super) struct AtomicSlot(AtomicU64);

impl AtomicSlot {
    pub fn get(&self) -> SlotTime {
        SlotTime(self.0.load(Acquire))
    }

    pub fn set(&self, time: SlotTime) {
        self.0.store(time.0, Release);
    }
}

/// A span or a moment. The [`AtomicSlot`] or flag that is written after it publishes it.
#[derive(Default)]
struct AtomicDuration(AtomicU64);

impl AtomicDuration {
    fn get(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed))
    }

    fn set(&self, span: Duration) {
        self.0.store(span.as_nanos() as u64, Relaxed);
    }
}

/// The state that the module's diagram describes.
#[derive(Default)]
pub(super) struct Handshake {
    /// Whether the streams that the TX thread holds are still good.
    open: AtomicBool,
    patience: AtomicDuration,
    /// The last slot that the RX thread announced, and the [`Arrival`] that made it due.
    due: AtomicSlot,
    /// The slot that had just begun on the air then.
    on_air: AtomicSlot,
    due_at: AtomicDuration,
    due_ideally_at: AtomicDuration,
    /// The first slot that the MAC has not built.
    unbuilt: AtomicSlot,
    /// The first slot that the TX thread has not sent or skipped.
    unsent: AtomicSlot,
    /// The last slot that the MAC asked about, and the last for which the controller has answered.
    asked: AtomicSlot,
    answered: AtomicSlot,
    /// Whether the MAC wants that answer for this very slot. It is set before `asked`.
    awaited: AtomicBool,
    every_slot: AtomicBool,
}

/// The RX thread's part.
impl Handshake {
    /// The radio's streams have been opened at the moment `now`, as `slot` begins on the air.
    pub fn open(&self, slot: SlotTime, pace: Pace, now: Duration) {
        self.due_ideally_at.set(now + FILTER_DELAY);
        self.on_air.set(slot);
        self.patience.set(pace.patience);
        self.open.store(true, Release);
    }

    /// One of the streams has failed, which the TX thread may find too. Both threads let go of them.
    pub fn close(&self) {
        self.open.store(false, Release);
    }

    pub fn is_open(&self) -> bool {
        self.open.load(Acquire)
    }

    /// Makes `slot` due, which starts both deadlines. Returns whether the MAC has yet to build it.
    pub fn announce(&self, slot: SlotTime, pace: Pace, arrival: Arrival) -> bool {
        self.patience.set(pace.patience);
        self.due_ideally_at.set(arrival.ideal);
        self.due_at.set(arrival.actual);
        self.on_air.set(SlotTime(slot.0 - pace.ahead));
        self.due.set(slot);
        slot >= self.unbuilt.get()
    }

    /// The earliest slot at which a radio that is opened again may start, so that time never goes back.
    pub fn first_unused_slot(&self) -> SlotTime {
        (self.due.get() + 1).max(self.unsent.get())
    }
}

/// The MAC thread's part.
impl Handshake {
    /// A slot that has gone out idle is not built, lest its messages count as sent.
    pub fn needs_building(&self, slot: SlotTime) -> bool {
        slot >= self.unsent.get().max(self.unbuilt.get())
    }

    pub fn cadence(&self) -> Cadence {
        if self.every_slot.load(Relaxed) { Cadence::EverySlot } else { Cadence::EveryFrame }
    }

    /// Asks the controller about `slot`, if there is news or its [`Cadence`] says so. The caller then
    /// wakes it.
    pub fn ask(&self, slot: SlotTime, activity: Activity) -> Option<Question> {
        let last_asked = self.asked.get();
        let is_its_turn = slot.since(last_asked) >= SlotTime::FRAME || self.cadence() == Cadence::EverySlot;
        if activity != Activity::News && !is_its_turn {
            return None;
        }
        let caught_up = self.answered.get() == last_asked;
        let deadline = if caught_up && activity == Activity::Idle {
            // Nothing that the controller might say to an idle cell is worth waking the MAC again.
            None
        } else if caught_up || !self.awaited.load(Relaxed) {
            Some(self.due_at.get() + self.patience.get() / 2)
        } else {
            // A controller that has been waited for in vain is not again, until it has caught up.
            Some(Duration::ZERO)
        };
        self.awaited.store(deadline.is_some(), Relaxed);
        self.asked.set(slot);
        Some(Question { slot, deadline })
    }

    /// Whether the MAC, at the moment `now`, goes on waiting for the controller.
    pub fn progress(&self, question: Question, now: Duration) -> Progress {
        match question.deadline {
            None => Progress::Build,
            Some(_) if self.answered.get() == question.slot => Progress::Build,
            Some(deadline) if now < deadline => Progress::Wait(deadline - now),
            Some(_) => Progress::BuildWithoutAnswer,
        }
    }

    /// The MAC builds all slots before `end`, so it need not be woken for them.
    pub fn mark_built(&self, end: SlotTime) {
        self.unbuilt.set(end);
    }
}

/// The controller thread's part.
impl Handshake {
    /// The last slot that the MAC has asked about.
    pub fn question(&self) -> SlotTime {
        self.asked.get()
    }

    /// All requests for `slot` are in the ring. Returns whether the MAC must be woken.
    pub fn answer(&self, slot: SlotTime, cadence: Cadence) -> bool {
        self.every_slot.store(cadence == Cadence::EverySlot, Relaxed);
        if self.answered.get() == slot {
            return false;
        }
        self.answered.set(slot);
        self.awaited.load(Relaxed)
    }
}

/// The TX thread's part.
impl Handshake {
    /// The first slot that has not begun on the air. It is too late for those before it.
    pub fn first_slot_not_begun(&self) -> SlotTime {
        self.on_air.get() + 1
    }

    /// The TX thread has skipped all slots before `slot`.
    pub fn mark_skipped_to(&self, slot: SlotTime) {
        self.unsent.set(slot);
    }

    /// How much longer, at the moment `now`, to wait for the MAC to build `slot`; `None` to send an
    /// idle burst.
    pub fn wait_for_mac(&self, slot: SlotTime, now: Duration) -> Option<Duration> {
        let (due, patience) = (self.due.get(), self.patience.get());
        let deadline = self.due_at.get() + patience + SLOT * slot.since(due) as u32;
        if now <= deadline {
            Some(deadline - now)
        } else if due < slot {
            // The slot has not been announced, so it is the receiver that is late, and not the MAC.
            Some(patience)
        } else {
            None
        }
    }

    /// The TX thread sends `slot`, whether it was built or not.
    pub fn mark_sent(&self, slot: SlotTime) {
        self.unsent.set(slot + 1);
    }

    /// How long before its time on the air `slot` is, if its samples are ready at the moment `now`.
    pub fn margin(&self, slot: SlotTime, now: Duration) -> Duration {
        let ahead = SLOT * slot.since(self.on_air.get()) as u32;
        (self.due_ideally_at.get() + ahead).saturating_sub(now + FILTER_DELAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACE: Pace = Pace { ahead: 2, patience: ms(8) };
    const N: SlotTime = SlotTime(40);

    const fn ms(milliseconds: u64) -> Duration {
        Duration::from_millis(milliseconds)
    }

    /// Slot `N` became due at 100 ms, 1 ms later than it could have.
    fn announced() -> Handshake {
        let handshake = Handshake::default();
        handshake.open(SlotTime(0), PACE, ms(0));
        assert!(handshake.announce(N, PACE, Arrival { actual: ms(100), ideal: ms(99) }));
        handshake
    }

    #[test]
    fn a_driver_that_needs_more_lead_gets_whole_slots_of_it() {
        let ahead = |lead| Pace::with_lead(&Setup::default(), lead).ahead;
        assert_eq!([0.0, 0.008, 0.011, 0.020, 0.030, 0.2].map(ahead), [1, 1, 2, 2, 3, 15]);
    }

    #[test]
    fn the_mac_builds_as_soon_as_the_controller_answers() {
        let handshake = announced();
        let question = handshake.ask(N, Activity::News).unwrap();
        assert_eq!(handshake.progress(question, ms(101)), Progress::Wait(ms(3)));
        assert_eq!(handshake.question(), N);
        assert!(handshake.answer(N, Cadence::EveryFrame));
        assert!(!handshake.answer(N, Cadence::EveryFrame), "one answer wakes the MAC once");
        assert_eq!(handshake.progress(question, ms(102)), Progress::Build);
    }

    #[test]
    fn a_late_controller_is_not_waited_for_again_until_it_has_caught_up() {
        let handshake = announced();
        let progress = |slot, now| handshake.progress(handshake.ask(slot, Activity::News).unwrap(), now);
        assert_eq!(progress(N, ms(104)), Progress::BuildWithoutAnswer);
        handshake.announce(N + 1, PACE, Arrival { actual: ms(114), ideal: ms(113) });
        assert_eq!(progress(N + 1, ms(114)), Progress::BuildWithoutAnswer);
        handshake.answer(N + 1, Cadence::EveryFrame);
        handshake.announce(N + 2, PACE, Arrival { actual: ms(128), ideal: ms(127) });
        assert_eq!(progress(N + 2, ms(128)), Progress::Wait(ms(4)));
    }

    #[test]
    fn an_idle_cell_asks_once_a_frame_and_does_not_wait() {
        let handshake = announced();
        let question = handshake.ask(N, Activity::Idle).unwrap();
        assert_eq!(handshake.progress(question, ms(100)), Progress::Build);
        assert!(!handshake.answer(N, Cadence::EveryFrame));
        assert_eq!(handshake.ask(N + 3, Activity::Allocated), None);
        assert!(handshake.ask(N + 4, Activity::Idle).is_some());
        // That question needed no answer, so the lack of one is not held against the controller.
        let question = handshake.ask(N + 5, Activity::News).unwrap();
        assert_eq!(handshake.progress(question, ms(100)), Progress::Wait(ms(4)));
        handshake.answer(N + 5, Cadence::EverySlot);
        assert!(handshake.ask(N + 6, Activity::Allocated).is_some());
    }

    #[test]
    fn the_transmitter_gives_up_on_the_mac_but_not_on_the_receiver() {
        let handshake = announced();
        assert_eq!(handshake.wait_for_mac(N, ms(105)), Some(ms(3)));
        assert_eq!(handshake.wait_for_mac(N, ms(109)), None);
        assert_eq!(handshake.wait_for_mac(N + 1, ms(108)), Some(SLOT));
        assert_eq!(handshake.wait_for_mac(N + 1, ms(500)), Some(PACE.patience));
    }

    #[test]
    fn a_slot_is_built_once_and_never_after_it_has_gone() {
        let handshake = announced();
        assert!(handshake.needs_building(N));
        handshake.mark_sent(N);
        assert!(!handshake.needs_building(N));
        handshake.mark_built(N + 4);
        let arrival = Arrival { actual: ms(142), ideal: ms(142) };
        assert!(!handshake.announce(N + 3, PACE, arrival) && !handshake.needs_building(N + 3));
        assert!(handshake.announce(N + 4, PACE, arrival) && handshake.needs_building(N + 4));
        handshake.mark_skipped_to(N + 5);
        assert!(!handshake.needs_building(N + 4));
    }

    #[test]
    fn a_radio_that_is_opened_again_starts_after_all_that_was_announced_or_sent() {
        let handshake = announced();
        handshake.close();
        assert!(!handshake.is_open());
        assert_eq!(handshake.first_unused_slot(), N + 1);
        handshake.mark_sent(N + 3);
        assert_eq!(handshake.first_unused_slot(), N + 4);
    }

    #[test]
    fn the_margin_counts_from_the_ideal_arrival() {
        let handshake = announced();
        assert_eq!(handshake.first_slot_not_begun(), SlotTime(N.0 - 1));
        assert_eq!(handshake.margin(N, ms(103)), SLOT * 2 - ms(4) - FILTER_DELAY);
        assert_eq!(handshake.margin(N, ms(200)), Duration::ZERO);
    }
}
