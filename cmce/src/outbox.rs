//! The way out of the CMCE, and the reports that it expects back from layer 2.

use std::collections::VecDeque;

use clearway_air::sap::{Handle, Message, Request};
use clearway_air::{CallId, CellId, Mni, SlotTime, Ssi, Tsi};

use crate::events::Event;
use crate::peer::PeerMessage;
use crate::policy::admission::Place;
use crate::ss::Supplementary;

/// Longer than any message lives in a cell. A report that is later still has been lost.
const REPORT_WITHIN: u64 = 60 * SlotTime::MULTIFRAME;

/// The LLC keeps the upper half of the handles for itself.
const HANDLES: u32 = 1 << 31;

/// What the CMCE asks its owner to pass on.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// For layer 2 of this cell.
    Request(CellId, Request),
    /// The answer to a U-RESTORE, for the MLE to wrap: `sdu` is D-CALL RESTORE without its
    /// discriminator, or empty if the call cannot be restored.
    Restoration(CellId, Message),
    /// For the CMCE of this linked network.
    Peer(Mni, PeerMessage),
    /// For the operator.
    Event(Event),
    /// This handset's link has acknowledged an assignment of this service.
    Assigned(Supplementary, Ssi),
}

/// Why a report on a message was asked for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Purpose {
    Signal(Signal),
    ShortData(Tsi),
    Assignment(Supplementary, Ssi),
}

/// A call PDU that layer 2 has been given.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Signal {
    pub call: CallId,
    pub pdu: &'static str,
    pub step: Step,
    pub to: Ssi,
    pub place: Place,
}

/// The part that a PDU plays in setting a call up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Page,
    /// It tells the caller its call identifier.
    Identify,
    Connect,
    Other,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    output: VecDeque<Output>,
    /// One entry for each handle from the oldest that is unreported up to `last_handle`.
    reports: VecDeque<Option<(SlotTime, Purpose)>>,
    last_handle: u32,
}

impl Outbox {
    pub fn push(&mut self, output: Output) {
        self.output.push_back(output);
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.output.pop_front()
    }

    /// A handle under which the report on a message will come back.
    pub fn expect_report(&mut self, purpose: Purpose, now: SlotTime) -> Handle {
        self.last_handle = (self.last_handle + 1) % HANDLES;
        self.reports.push_back(Some((now, purpose)));
        Handle(self.last_handle)
    }

    pub fn reported(&mut self, handle: Handle) -> Option<Purpose> {
        let age = (handle.0 < HANDLES).then(|| self.last_handle.wrapping_sub(handle.0) % HANDLES)?;
        let index = self.reports.len().checked_sub(1 + age as usize)?;
        let (_, purpose) = self.reports[index].take()?;
        while self.reports.front().is_some_and(Option::is_none) {
            self.reports.pop_front();
        }
        Some(purpose)
    }

    /// The handles whose reports will not come any more.
    pub fn lost_reports(&self, now: SlotTime) -> Vec<Handle> {
        let handle = |index: usize| {
            Handle(self.last_handle.wrapping_sub((self.reports.len() - 1 - index) as u32) % HANDLES)
        };
        let open =
            self.reports.iter().enumerate().filter_map(|(index, report)| Some((index, report.as_ref()?.0)));
        open.take_while(|&(_, since)| now.since(since) > REPORT_WITHIN)
            .map(|(index, _)| handle(index))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_report_is_matched_once_in_any_order_also_across_the_wrap() {
        let mut outbox = Outbox { last_handle: HANDLES - 2, ..Outbox::default() };
        let to = |ssi| Tsi { mni: Mni::default(), ssi: Ssi(ssi) };
        let handles =
            [0, 1, 2].map(|ssi| outbox.expect_report(Purpose::ShortData(to(ssi)), SlotTime(ssi.into())));
        assert!(matches!(outbox.reported(handles[1]), Some(Purpose::ShortData(whom)) if whom == to(1)));
        for unknown in [handles[1], Handle(77), Handle(HANDLES + handles[2].0)] {
            assert!(outbox.reported(unknown).is_none());
        }
        assert_eq!(outbox.lost_reports(SlotTime(REPORT_WITHIN + 2)), [handles[0]]);
        assert!(outbox.reported(handles[0]).is_some() && outbox.reported(handles[2]).is_some());
        assert!(outbox.reports.is_empty());
    }
}
