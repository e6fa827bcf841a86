//! Status and short data (14.5.5), and the reports of SDS-TL (29.3).

use std::collections::VecDeque;

use clearway_air::codec::{CodecError, Element};
use clearway_air::{Layer3, Sdu, SlotTime, Ssi, Tsi};
use clearway_cmce::pdu::sds_tl::{
    self, Alphabet, DeliveryStatus, SdsTl, ShortReport, ShortReportType, TlMessage, Transfer,
};
use clearway_cmce::pdu::{CmceUplink, Party, ShortData, USdsData, UStatus};

use super::Handset;
use super::layer2::{Outgoing, Purpose, Report, Stealing};
use crate::action::Text;
use crate::event::Seen;

const PRIORITY: u8 = 1;
const OUTBOX: usize = 64;
/// For this long a message with the same sender and reference is a repeat.
const REPEAT_WINDOW: u64 = 60 * SlotTime::MULTIFRAME;

#[derive(Debug, Default)]
pub(super) struct Messages {
    outbox: VecDeque<Sdu>,
    /// One is sent at a time (14.5.5.2).
    sending: bool,
    reference: Option<u8>,
    received: VecDeque<(SlotTime, Tsi, u8)>,
}

impl Messages {
    /// Keeps a TL-SDU until the handset is registered and has sent the ones before it.
    pub fn hold(&mut self, sdu: Sdu) {
        if self.outbox.len() < OUTBOX {
            self.outbox.push_back(sdu);
        }
    }
}

pub(crate) fn compose(message: &Text, reference: u8) -> Result<ShortData, CodecError> {
    let alphabet = message.alphabet.map_or_else(|| Alphabet::for_text(&message.text), Alphabet);
    let text = sds_tl::Text::new(&message.text, alphabet)?;
    let data = if message.simple {
        ShortData::simple_text(&text)?
    } else {
        let transfer = Transfer {
            report_received: message.report,
            service_or_full_report: true,
            reference,
            user_data: text.encode()?.reader().to_bits()?,
            ..Default::default()
        };
        SdsTl { protocol: sds_tl::protocol::TEXT, message: transfer.into() }.to_data()?
    };
    data.encode().map(|_| data)
}

impl Handset {
    pub(super) fn post(&mut self, pdu: impl Into<CmceUplink>) {
        match pdu.into().to_sdu() {
            Ok(sdu) => self.messages.hold(sdu),
            Err(_) => self.journal.note(Seen::Unsent { what: "message" }),
        }
    }

    fn post_data(&mut self, to: Tsi, data: Result<ShortData, CodecError>) {
        match data {
            Ok(data) => {
                self.post(USdsData { called: Party::naming(to, self.network()), data, ..Default::default() })
            }
            Err(_) => self.journal.note(Seen::Unsent { what: "message" }),
        }
    }

    pub(super) fn send_text(&mut self, text: &Text) {
        // After a restart it must not repeat the reference that it used just before.
        let first = (self.journal.now.0 / SlotTime::FRAME) as u8;
        let reference = self.messages.reference.map_or(first, |last| last.wrapping_add(1));
        self.messages.reference = Some(reference);
        self.post_data(text.to.tsi(self.home()), compose(text, reference));
    }

    pub(super) fn send_status(&mut self, to: Tsi, status: u16) {
        self.post(UStatus { called: Party::naming(to, self.network()), status, ..Default::default() });
    }

    pub(super) fn advance_short_data(&mut self) {
        if !self.messages.outbox.is_empty()
            && !self.messages.sending
            && self.is_open()
            && let Some(sdu) = self.messages.outbox.pop_front()
        {
            self.messages.sending = true;
            self.layer2.link.send(Outgoing {
                sdu,
                purpose: Purpose::ShortData,
                priority: PRIORITY,
                stealing: Stealing::No,
            });
        }
    }

    pub(super) fn short_data_report(&mut self, report: Report) {
        self.messages.sending = report == Report::Started;
        if report == Report::Failed {
            self.journal.note(Seen::Unsent { what: "message" });
        }
    }

    pub(super) fn take_status(&mut self, from: Tsi, to: Ssi, status: u16) {
        self.journal.note(match ShortReport::from_status(status) {
            Some(ShortReport { report, reference }) => {
                // Table 29.16's values for the four short reports.
                let status =
                    [0x50, 0x52, DeliveryStatus::RECEIVED.0, DeliveryStatus::CONSUMED.0][report as usize];
                Seen::Report { from: from.ssi, status, reference }
            }
            None => Seen::Status { from: from.ssi, to, status },
        });
    }

    pub(super) fn take_data(&mut self, from: Tsi, to: Ssi, to_group: bool, data: &ShortData) {
        match SdsTl::from_data(data) {
            Some(SdsTl { protocol, message: TlMessage::Transfer(transfer) }) => {
                let reference = transfer.reference;
                if transfer.report_received && !to_group {
                    if transfer.service_or_full_report {
                        self.post_data(
                            from,
                            SdsTl::report(protocol, reference, DeliveryStatus::RECEIVED).to_data(),
                        );
                    } else {
                        self.send_status(
                            from,
                            ShortReport { report: ShortReportType::Received, reference }.status(),
                        );
                    }
                }
                if self.is_repeat(from, reference) {
                    return;
                }
            }
            Some(SdsTl {
                protocol,
                message: TlMessage::Report(sds_tl::Report { status, reference, ack_required, .. }),
            }) => {
                if ack_required && !to_group {
                    let ack = sds_tl::Ack { status, reference, ..Default::default() };
                    self.post_data(from, SdsTl { protocol, message: ack.into() }.to_data());
                }
                return self.journal.note(Seen::Report { from: from.ssi, status: status.0, reference });
            }
            Some(SdsTl { message: TlMessage::Ack(_), .. }) => return,
            None => {}
        }
        self.journal.note(match data.text() {
            Some(text) => Seen::Sds { from: from.ssi, to, text },
            None => Seen::Data { from: from.ssi, bits: data.bits().remaining() },
        });
    }

    /// The link delivers duplicates (22.3.2.3, note 3), and messages to groups are repeated on purpose.
    fn is_repeat(&mut self, from: Tsi, reference: u8) -> bool {
        let (now, received) = (self.journal.now, &mut self.messages.received);
        received.retain(|(time, ..)| now.since(*time) < REPEAT_WINDOW);
        let repeat = received.iter().any(|seen| (seen.1, seen.2) == (from, reference));
        if !repeat {
            if received.len() >= OUTBOX {
                received.pop_front();
            }
            received.push_back((now, from, reference));
        }
        repeat
    }
}
