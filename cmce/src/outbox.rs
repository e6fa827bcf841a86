//! The way out of the CMCE, and the reports that it expects back from layer 2.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::{Handle, Message, Request};
use clearway_air::{CallId, CellId, Mni, SlotTime, Ssi, Tsi};

use crate::events::Event;
use crate::peer::PeerMessage;
use crate::policy::admission::Place;
use crate::ss::Supplementary;

/// Longer than any message lives in a cell. A report that is later still has been lost.
const REPORT_WITHIN: u64 = 60 * SlotTime::MULTIFRAME;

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
    reports: BTreeMap<Handle, (SlotTime, Purpose)>,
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
        // The LLC keeps the upper half of the handles for itself.
        self.last_handle = (self.last_handle + 1) % (1 << 31);
        self.reports.insert(Handle(self.last_handle), (now, purpose));
        Handle(self.last_handle)
    }

    pub fn reported(&mut self, handle: Handle) -> Option<Purpose> {
        self.reports.remove(&handle).map(|(_, purpose)| purpose)
    }

    /// The handles whose reports will not come any more.
    pub fn lost_reports(&self, now: SlotTime) -> Vec<Handle> {
        let lost = self.reports.iter().filter(|(_, (since, _))| now.since(*since) > REPORT_WITHIN);
        lost.map(|(&handle, _)| handle).collect()
    }
}
