//! The elements that are made of fields (14.8), and the PDU that goes both ways.

use clearway_air::codec::{Coding, Fields, Number, Rest, bits, described, flagged, sized, when};
use clearway_air::{BitReader, Bits, CallId, Mni, Service, Ssi, TrafficKind, Tsi, choice, numbered, pdu};
use serde::{Deserialize, Serialize};

numbered! {
    /// Communication type (14.8.17c).
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum Communication {
        Individual = 0,
        Group = 1,
        AcknowledgedGroup = 2,
        Broadcast = 3,
    }
}

/// Basic service information (table 14.35).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BasicService {
    pub traffic: TrafficKind,
    pub encrypted: bool,
    pub communication: Communication,
    /// For speech the codec, 0 being TETRA's; for data the number of slots less one.
    pub variant: u8,
}

impl BasicService {
    /// By circuit mode type (14.8.17a).
    const MODES: [TrafficKind; 8] = [
        TrafficKind::Speech,
        TrafficKind::Data72,
        TrafficKind::Data48 { depth: 1 },
        TrafficKind::Data48 { depth: 4 },
        TrafficKind::Data48 { depth: 8 },
        TrafficKind::Data24 { depth: 1 },
        TrafficKind::Data24 { depth: 4 },
        TrafficKind::Data24 { depth: 8 },
    ];

    /// Clear TETRA speech.
    pub fn speech(communication: Communication) -> Self {
        Self { communication, ..Self::default() }
    }

    pub fn service(self) -> Service {
        if self.traffic == TrafficKind::Speech { Service::Speech } else { Service::Data }
    }

    /// Timeslots in each frame.
    pub fn slots(self) -> u8 {
        if self.traffic == TrafficKind::Speech { 1 } else { self.variant + 1 }
    }
}

impl Number for BasicService {
    fn from_raw(raw: u64) -> Option<Self> {
        Some(Self {
            traffic: *Self::MODES.get(usize::try_from(raw >> 5).ok()?)?,
            encrypted: raw >> 4 & 1 == 1,
            communication: Communication::from_raw(raw >> 2 & 3)?,
            variant: (raw & 3) as u8,
        })
    }

    /// An interleaving depth that the standard lacks gives a value too wide to be written.
    fn raw(self) -> u64 {
        let mode = Self::MODES.iter().position(|&mode| mode == self.traffic).unwrap_or(Self::MODES.len());
        (mode as u64) << 5
            | u64::from(self.encrypted) << 4
            | self.communication.raw() << 2
            | u64::from(self.variant & 3)
    }
}

/// The first octet of user defined data 4 names its protocol (14.8.52).
fn protocol_data() -> impl Coding<Bits<256>> {
    described(sized(11, Rest), |data: &Bits<256>, fields: &mut Fields| {
        fields.put_bits("data", data.reader());
        if let Ok(protocol) = data.reader().peek(8) {
            fields.put("protocol_id", protocol);
        }
    })
}

choice! {
    /// A called, calling, transmitting or other party (14.8.5). Only a handset sends a short number.
    #[derive(Copy, Hash)]
    pub enum Party("type" = 2) {
        1 => Ssi { ssi: Ssi = 24 },
        2 => Tsi { ssi: Ssi = 24, extension: Mni = 24 },
        0 => ShortNumber { short_number: u8 = 8 },
    }

    /// User defined data 1 to 4 (14.8.38).
    #[derive(Copy, Serialize, Deserialize)]
    pub enum ShortData("data_type" = 2) {
        0 => Type1 { data: Bits<2> = bits(16) },
        1 => Type2 { data: Bits<4> = bits(32) },
        2 => Type3 { data: Bits<8> = bits(64) },
        3 => Type4 { data: Bits<256> = protocol_data() },
    }
}

impl Party {
    pub fn ssi(self) -> Option<Ssi> {
        self.tsi(Mni::default()).map(|tsi| tsi.ssi)
    }

    /// The full identity, as it is meant on the air of network `here`.
    pub fn tsi(self, here: Mni) -> Option<Tsi> {
        match self {
            Self::Ssi { ssi } => Some(Tsi { mni: here, ssi }),
            Self::Tsi { ssi, extension } => Some(Tsi { mni: extension, ssi }),
            Self::ShortNumber { .. } => None,
        }
    }

    /// The shortest way to name `tsi` on the air of network `here`.
    pub fn naming(tsi: Tsi, here: Mni) -> Self {
        if tsi.mni == here { tsi.ssi.into() } else { Self::Tsi { ssi: tsi.ssi, extension: tsi.mni } }
    }
}

impl From<Ssi> for Party {
    fn from(ssi: Ssi) -> Self {
        Self::Ssi { ssi }
    }
}

impl ShortData {
    pub fn bits(&self) -> BitReader<'_> {
        match self {
            Self::Type1 { data } => data.reader(),
            Self::Type2 { data } => data.reader(),
            Self::Type3 { data } => data.reader(),
            Self::Type4 { data } => data.reader(),
        }
    }
}

pdu! {
    /// Table 14.64.
    #[derive(Copy)]
    pub struct Modify {
        duplex: bool = 1,
        basic_service: BasicService = 8,
    }

    /// A TSI in table 14.69, in the order of EN 300 392-1, clause 7.
    #[derive(Copy)]
    pub struct PollAddress {
        extension: Mni = 24,
        ssi: Ssi = 24,
    }

    /// Table 14.33.
    pub struct CmceNotSupported {
        refused_type: u8 = 5,
        call_id: Option<CallId> = flagged(14),
        /// The first bit of the element at fault; 0 for the whole PDU.
        pointer: u8 = 8,
        extract: Option<Bits<32>> = when(*pointer != 0, sized(8, Rest)),
    } options {} elements {}
}

impl CmceNotSupported {
    /// The answer to `pdu`, which starts at its type. There is none to another refusal.
    pub fn answering(pdu: BitReader<'_>) -> Option<Self> {
        let refused_type = pdu.peek(5).ok().filter(|&pdu_type| pdu_type != 31)? as u8;
        Some(Self { refused_type, ..Self::default() })
    }
}
