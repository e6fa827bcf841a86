//! Where a handset writes down what it saw, and what the base station did wrong.

use std::collections::BTreeMap;

use clearway_air::SlotTime;

use crate::event::Seen;

/// A fault that repeats in every slot is reported this many times.
const REPORTS_PER_RULE: u8 = 3;
/// A disturbance excuses the expiry of any timer that was running, the longest being T303.
const EXCUSE: u64 = 65 * SlotTime::MULTIFRAME;

#[derive(Debug, Default)]
pub(crate) struct Journal {
    /// The downlink slot being worked on.
    pub now: SlotTime,
    /// The slot at which the run began.
    pub origin: SlotTime,
    /// Whether the path is so good that nothing is lost on it.
    pub lossless: bool,
    /// Whether every talker's is, too. The unprotected bits of speech are relayed with their errors.
    pub talkers_lossless: bool,
    excused_until: SlotTime,
    reports: BTreeMap<&'static str, u8>,
    /// Each with the slot at whose start it happened.
    pub entries: Vec<(SlotTime, Seen)>,
}

impl Journal {
    /// Notes what the current slot told, at its end.
    pub fn note(&mut self, seen: Seen) {
        self.entries.push((self.now + 1, seen));
    }

    /// Notes what is sent in the current uplink slot, at its start.
    pub fn note_sent(&mut self, seen: Seen) {
        self.entries.push((self.now + SlotTime::UPLINK_DELAY, seen));
    }

    /// The base station has broken `rule`, whatever may have been lost on the way.
    pub fn breach(&mut self, rule: &'static str, detail: impl Into<String>) {
        let reports = self.reports.entry(rule).or_default();
        if *reports < REPORTS_PER_RULE {
            *reports += 1;
            self.note(Seen::Breach { rule, detail: detail.into() });
        }
    }

    /// The base station has broken `rule`, unless a lost block explains it.
    pub fn breach_unless_lost(&mut self, rule: &'static str, detail: impl Into<String>) {
        if self.lossless && self.now >= self.excused_until {
            self.breach(rule, detail);
        }
    }

    /// Something was lost on purpose: a fade, a restart or a missed PDU.
    pub fn excuse(&mut self) {
        self.excused_until = self.now + EXCUSE;
    }
}
