//! The elements of the services' PDUs.

use clearway_air::codec::{CodecError, Coding, Element, Fault, Fields, Nested, counted, flagged};
use clearway_air::{BitReader, Crv, Edition, Mni, Priority, Sdu, Service, Ssi, Tsi, numbered, numeric, pdu};
use serde::{Deserialize, Serialize};

use super::Shape;

/// A service, as the head of an SS PDU names it (EN 300 392-9, table 5).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SsService {
    #[default]
    Pc,
    Ppc(Edition),
    /// In our proprietary PDU (rule W6).
    Crt,
    /// In our proprietary PDU (rule W6).
    Area,
}

impl SsService {
    pub(super) const AS: u8 = 8;
    const PC: u8 = 10;
    const PPC: u8 = 16;
    pub(super) const CRT: u8 = 24;
    pub(super) const PPC_1996: u8 = 28;
    pub(super) const PROPRIETARY: u8 = 48;
    /// We have no registered manufacturer identifier, and use the last one.
    const MANUFACTURER: u8 = 255;

    pub fn ss_type(self) -> u8 {
        match self {
            Self::Pc => Self::PC,
            Self::Ppc(Edition::Of1996) => Self::PPC_1996,
            Self::Ppc(_) => Self::PPC,
            Self::Crt | Self::Area => Self::PROPRIETARY,
        }
    }

    pub fn is_1996(self) -> bool {
        self == Self::Ppc(Edition::Of1996)
    }

    pub(crate) fn is_proprietary(self) -> bool {
        self.ss_type() == Self::PROPRIETARY
    }

    /// Whether ASSIGN and REMOVE say whom they are about. Otherwise only their address does.
    pub(crate) fn assignment_names_users(self) -> bool {
        self.is_1996() || self.is_proprietary()
    }

    /// The most identities in one list.
    pub(crate) fn longest_list(self) -> usize {
        if self.is_1996() { 10 } else { 14 }
    }
}

/// After type 48 come the manufacturer identifier and the standard's type for the service.
impl Element for SsService {
    fn read(reader: &mut BitReader<'_>) -> Result<Self, CodecError> {
        let unknown = |raw: u8| Err(CodecError { field: "ss_type", fault: Fault::Reserved(raw.into()) });
        match 6.read(reader)? {
            Self::PC => Ok(Self::Pc),
            Self::PPC => Ok(Self::Ppc(Edition::Of2026)),
            Self::PPC_1996 => Ok(Self::Ppc(Edition::Of1996)),
            Self::PROPRIETARY => match (8.read(reader)?, 6.read(reader)?) {
                (Self::MANUFACTURER, Self::CRT) => Ok(Self::Crt),
                (Self::MANUFACTURER, Self::AS) => Ok(Self::Area),
                _ => unknown(Self::PROPRIETARY),
            },
            other => unknown(other),
        }
    }

    fn write(&self, out: &mut Sdu) -> Result<(), CodecError> {
        6.write(&self.ss_type(), out)?;
        if self.is_proprietary() {
            8.write(&Self::MANUFACTURER, out)?;
            6.write(if *self == Self::Crt { &Self::CRT } else { &Self::AS }, out)?;
        }
        Ok(())
    }

    fn describe(&self, fields: &mut Fields) {
        fields.put("ss_type", self.ss_type());
    }
}

pdu! {
    /// A subscriber or group. Without an extension it is of the network that the PDU is sent to.
    #[derive(Copy)]
    pub struct Identity {
        ssi: Ssi = 24,
        extension: Option<Mni> = flagged(24),
    }

    /// EN 300 392-12-16, table 30.
    pub struct PreemptedParty {} options {
        identity: Option<Identity> = flagged(Nested),
        external_number: Option<Vec<u8>> = flagged(counted(5, 4)),
    }
}

impl Identity {
    pub fn tsi(self, here: Mni) -> Tsi {
        Tsi { mni: self.extension.unwrap_or(here), ssi: self.ssi }
    }
}

impl From<Ssi> for Identity {
    fn from(ssi: Ssi) -> Self {
        Self { ssi, extension: None }
    }
}

impl From<Tsi> for Identity {
    fn from(tsi: Tsi) -> Self {
        Self { ssi: tsi.ssi, extension: Some(tsi.mni) }
    }
}

/// Whom a PDU is about (rule W4). The 1996 edition needs every extension.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Identities {
    List(Vec<Identity>),
    /// Both ends are included.
    Range(Identity, Identity),
}

impl Default for Identities {
    fn default() -> Self {
        Self::List(Vec::new())
    }
}

impl Identities {
    pub fn one(identity: impl Into<Identity>) -> Self {
        Self::List(vec![identity.into()])
    }

    /// The identities as they are written: those of a list, or the two ends of a range.
    pub fn written(&self) -> Vec<Identity> {
        match self {
            Self::List(list) => list.clone(),
            Self::Range(first, last) => vec![*first, *last],
        }
    }

    /// Whether `ssi` is among them, in whatever network.
    pub fn contains(&self, ssi: Ssi) -> bool {
        match self {
            Self::List(list) => list.iter().any(|identity| identity.ssi == ssi),
            Self::Range(first, last) => (first.ssi..=last.ssi).contains(&ssi),
        }
    }
}

/// The basic services that a setting is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Services(pub u8);

numeric!(Services);

impl Services {
    pub const ALL: Self = Self(0);
    pub const SPEECH: Self = Self(1);
    pub const DATA: Self = Self(2);

    /// Empty for a reserved value.
    pub fn each(self) -> &'static [Service] {
        match self {
            Self::ALL => &[Service::Speech, Service::Data],
            Self::SPEECH => &[Service::Speech],
            Self::DATA => &[Service::Data],
            _ => &[],
        }
    }
}

/// One definition or assignment. Its variant must be that of the PDU's service.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// Priority 0 deletes. Only the current edition's DEFINE and INTERROGATE ACK carry `non_member`.
    Ppc {
        services: Services,
        priority: Priority,
        non_member: Option<Priority>,
    },
    /// 0 stands for a missing value (rule W3).
    Pc {
        services: Services,
        high: Priority,
        low: Priority,
    },
    Crv {
        services: Services,
        default: Crv,
        max: Crv,
    },
    Area {
        number: u8,
        shape: Shape,
    },
}

numbered! {
    /// The result for a definition or a withdrawal (tables 31 and 33).
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum DefinitionResult {
        Accepted = 0,
        ValuesChanged = 1,
        NotReached = 2,
        Failed = 3,
        NotAuthorized = 4,
        UnknownIdentity = 5,
        InvalidParameters = 6,
        InsufficientInformation = 7,
    }

    /// Table 32, which is table 25 of the 1996 edition.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum InterrogationResult {
        Accepted = 0,
        /// Defined, but the assignment has not reached its user.
        NotReached = 1,
        NotDefined = 2,
        Failed = 3,
        NotAuthorized = 4,
        UnknownIdentity = 5,
        InvalidParameters = 6,
    }
}

impl DefinitionResult {
    /// Whether the definition has been made, also if its user has not heard of it.
    pub fn is_accepted(self) -> bool {
        matches!(self, Self::Accepted | Self::ValuesChanged | Self::NotReached)
    }
}

impl InterrogationResult {
    /// Whether the definition follows.
    pub fn is_accepted(self) -> bool {
        matches!(self, Self::Accepted | Self::NotReached)
    }
}
