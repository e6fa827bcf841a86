//! A status or short data message on its way, and what its SDS-TL header asks for (clause 29).

use clearway_air::{Layer3, Mni, Sdu, Tsi};
use serde::{Deserialize, Serialize};

use crate::pdu::sds_tl::{DeliveryStatus, ForwardAddress, SdsTl, TlMessage, Transfer};
use crate::pdu::{CmceDownlink, DSdsData, DStatus, Party, ShortData};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly all are data, and their number is bounded")]
pub(crate) enum Content {
    Status(u16),
    Data(ShortData),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct SdsMessage {
    pub from: Tsi,
    pub to: Tsi,
    pub content: Content,
}

impl SdsMessage {
    /// Its protocol and header, if it is a message on which reports can be made.
    pub fn transfer(&self) -> Option<(u8, Transfer)> {
        let Content::Data(data) = &self.content else { return None };
        match SdsTl::from_data(data)? {
            SdsTl { protocol, message: TlMessage::Transfer(transfer) } => Some((protocol, transfer)),
            _ => None,
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self.content, Content::Data(data) if data.text().is_some())
    }

    pub fn wants_report(&self) -> bool {
        self.transfer().is_some_and(|(_, transfer)| transfer.report_received || transfer.report_consumed)
    }

    /// Whether it asks to be forwarded to a telephone number (29.4.3.5).
    pub fn is_forwarded_outside(&self) -> bool {
        let storage = self.transfer().and_then(|(_, transfer)| transfer.storage);
        storage.is_some_and(|storage| matches!(storage.forward, ForwardAddress::External { .. }))
    }

    /// The same message with no request for reports, which every member of a group would answer (S9).
    pub fn without_reports(self) -> Self {
        let Some((protocol, transfer)) = self.transfer() else { return self };
        let message = Transfer { report_received: false, report_consumed: false, ..transfer }.into();
        match (SdsTl { protocol, message }).to_data() {
            Ok(data) => Self { content: Content::Data(data), ..self },
            Err(_) => self,
        }
    }

    /// The SDS-REPORT to its sender. A report has no report of its own, so reporting ends.
    pub fn report(&self, status: DeliveryStatus) -> Option<Self> {
        let (protocol, transfer) = self.transfer()?;
        let data = SdsTl::report(protocol, transfer.reference, status).to_data().ok()?;
        Some(Self { from: self.to, to: self.from, content: Content::Data(data) })
    }

    /// D-STATUS or D-SDS-DATA, for the air of network `here`.
    pub fn sdu(&self, here: Mni) -> Option<Sdu> {
        let calling = Party::naming(self.from, here);
        let pdu: CmceDownlink = match self.content {
            Content::Status(status) => DStatus { calling, status, ..DStatus::default() }.into(),
            Content::Data(data) => DSdsData { calling, data, ..DSdsData::default() }.into(),
        };
        pdu.to_sdu().ok()
    }
}
