//! The entity's outputs, in the order in which they arose.

use std::collections::VecDeque;

use clearway_air::sap::{Message, Request};
use clearway_air::{CellId, Layer3};

use crate::interface::{Contact, Event, Output};
use crate::pdu::MmDownlink;

#[derive(Debug, Default)]
pub(crate) struct Outbox(VecDeque<Output>);

impl Outbox {
    pub fn pop(&mut self) -> Option<Output> {
        self.0.pop_front()
    }

    pub fn push(&mut self, output: Output) {
        self.0.push_back(output);
    }

    pub fn emit(&mut self, event: Event) {
        self.push(Output::Event(event));
    }

    pub fn send(&mut self, cell: CellId, message: Message) {
        self.push(Output::Request(cell, Request::Send(message)));
    }

    /// Sends an MM PDU on the acknowledged basic link.
    pub fn send_mm(&mut self, to: Contact, pdu: impl Into<MmDownlink>) {
        if let Ok(sdu) = pdu.into().to_sdu() {
            self.send(to.cell, Message::acknowledged(to.address, to.channel, sdu));
        }
    }
}
