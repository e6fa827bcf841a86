//! Goes further ahead of the air when the downlink is late again and again.

use clearway_air::SlotTime;
use clearway_radio::Setup;

use super::handshake::{Pace, SLOT};

/// Late slots that are closer together than this belong to one stall of the host.
const SAME_STALL: u64 = 4 * SlotTime::FRAME;
/// So many stalls within a hyperframe (61 s) show that the lead is too short.
const STALLS: usize = 3;
/// Each slot of lead delays every answer, so only so many are added unasked.
const MOST_ADDED: u8 = 2;

/// The lead of one radio. It outlives an opening, since it is the host that is slow.
#[derive(Debug, Default)]
pub(super) struct Lead {
    /// Slots that have been added to the configured lead.
    added: u8,
    /// When the last stalls began, oldest first.
    stalls: [Option<SlotTime>; STALLS],
    last_late: Option<SlotTime>,
}

impl Lead {
    /// The `lead` that gives the present pace.
    pub fn seconds(&self, setup: &Setup) -> f64 {
        let added = SLOT.as_secs_f64() * f64::from(self.added);
        if self.added == 0 { setup.lead } else { ((setup.lead + added) * 1e4).round() / 1e4 }
    }

    pub fn pace(&self, setup: &Setup) -> Pace {
        Pace::with_lead(setup, self.seconds(setup))
    }

    /// Notes that the downlink was late about `now`. Returns whether the lead has grown.
    pub fn note_late(&mut self, now: SlotTime) -> bool {
        // A downlink that is late without a pause counts as a stall in each multiframe.
        let is_same_stall = self.last_late.replace(now).is_some_and(|last| now.since(last) < SAME_STALL)
            && self.stalls[STALLS - 1].is_none_or(|began| now.since(began) < SlotTime::MULTIFRAME);
        if is_same_stall || self.added == MOST_ADDED {
            return false;
        }
        self.stalls.rotate_left(1);
        self.stalls[STALLS - 1] = Some(now);
        let is_repeated = self.stalls[0].is_some_and(|first| now.since(first) < SlotTime::HYPERFRAME);
        if is_repeated {
            self.added += 1;
            self.stalls = [None; STALLS];
            self.stalls[STALLS - 1] = Some(now);
        }
        is_repeated
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The slots, among `late`, at which the lead grows.
    fn growth(late: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let mut lead = Lead::default();
        late.into_iter().filter(|&slot| lead.note_late(SlotTime(slot))).collect()
    }

    #[test]
    fn only_repeated_stalls_add_lead_and_only_twice() {
        assert_eq!(growth(100..130), [0; 0]);
        assert_eq!(growth((0..20).map(|stall| stall * 3000)), [0; 0]);
        assert_eq!(growth((1..20).map(|stall| stall * 500)), [1500, 2500]);
        assert_eq!(growth(0..1000), [144, 288]);
    }

    #[test]
    fn the_lead_that_is_named_is_one_slot_further_ahead() {
        for configured in [0.0, 0.008, 0.020, 0.030] {
            let mut setup = Setup::default();
            setup.lead = configured;
            let before = Lead::default().pace(&setup);
            setup.lead = Lead { added: 1, ..Lead::default() }.seconds(&setup);
            assert_eq!(Lead::default().pace(&setup).ahead, before.ahead + 1);
        }
    }
}
