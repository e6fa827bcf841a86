//! The PDUs of SS-PPC (EN 300 392-12-16, 5.4, and its 1996 edition, 6.6), of SS-PC (EN 300 392-12-10,
//! 5.4), and our own for SS-CRT and SS-AS. They differ in little, so each is described once and its
//! first field, the [`SsService`], selects the rest.

mod codings;
mod elements;
mod messages;
mod shape;

use clearway_air::codec::{CodecError, Coding, Element, Fault, Fields};
use clearway_air::{BitReader, CallId, Crv, Edition, Tsi};

use crate::pdu::{SsBits, UplinkFacility};
use codings::Action;
pub use elements::{
    DefinitionResult, Identities, Identity, InterrogationResult, PreemptedParty, Services, Setting, SsService,
};
pub use messages::{
    AreaDefineAck, Assign, AssignAck, CrvApplied, CrvRequest, Define, DefineAck, ImpendingPreemption,
    Interrogate, InterrogateAck, Purpose, Remove, RemoveAck, UserPreempted, Withdraw, WithdrawAck,
};
pub use shape::{Point, Shape};

/// Why an SS PDU was not carried out (EN 300 392-9, 8.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    ServiceNotSupported,
    /// With the PDU type that was asked for.
    ActionNotSupported(u8),
    IsiProblem,
}

/// The answer that any service may give. The 1996 edition has one code for all reasons.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Refusal {
    pub ss_type: u8,
    pub reason: Reason,
}

impl Refusal {
    /// The answer to a PDU that could not be read or has no use here (rules W5 and W6). There is none
    /// to a refusal, or to less than a header.
    pub fn answering(pdu: &SsBits) -> Option<Self> {
        if Self::parse(pdu.reader()).is_ok() {
            return None;
        }
        let mut reader = pdu.reader();
        let ss_type = reader.peek(6).ok()? as u8;
        let known =
            SsService::read(&mut reader).is_ok() || [SsService::AS, SsService::CRT].contains(&ss_type);
        let reason = match reader.peek(5) {
            Ok(action) if known => Reason::ActionNotSupported(action as u8),
            _ => Reason::ServiceNotSupported,
        };
        Some(Self { ss_type, reason })
    }
}

impl Element for Refusal {
    fn read(reader: &mut BitReader<'_>) -> Result<Self, CodecError> {
        let ss_type: u8 = 6.read(reader)?;
        let reason = match reader.read(if ss_type == SsService::PPC_1996 { 4 } else { 5 })? {
            0 => Reason::ServiceNotSupported,
            1 if ss_type != SsService::PPC_1996 => Reason::ActionNotSupported(5.read(reader)?),
            2 if ss_type != SsService::PPC_1996 => Reason::IsiProblem,
            other => return Err(Fault::UnknownPdu(other).into()),
        };
        // A proprietary PDU has its manufacturer here, so only an exact length tells it from a refusal.
        if reader.read_bit()? && ss_type < SsService::PROPRIETARY {
            reader.rest();
        }
        Ok(Self { ss_type, reason })
    }

    fn write(&self, out: &mut clearway_air::Sdu) -> Result<(), CodecError> {
        6.write(&self.ss_type, out)?;
        match self.reason {
            _ if self.ss_type == SsService::PPC_1996 => out.push(0, 4),
            Reason::ServiceNotSupported => out.push(0, 5),
            Reason::ActionNotSupported(action) => out.push(1 << 5 | u64::from(action & 0x1f), 10),
            Reason::IsiProblem => out.push(2, 5),
        }?;
        Ok(out.push_bit(false)?)
    }

    fn describe(&self, fields: &mut Fields) {
        fields.put("ss_type", self.ss_type);
        if let Reason::ActionNotSupported(action) = self.reason {
            fields.put("refused_type", action);
        }
    }
}

/// Fails if the PDU cannot be written, or is longer than a Facility can be.
pub(super) fn to_bits(pdu: &impl Element) -> Result<SsBits, CodecError> {
    let bits = pdu.encode()?;
    if bits.len() >= SsBits::CAPACITY {
        return Err(Fault::TooWide(bits.len() as u64).into());
    }
    Ok(bits.reader().to_bits()?)
}

impl AreaDefineAck {
    /// `None` unless `bits` are the DEFINE ACK of SS-AS.
    pub fn from_bits(bits: &SsBits) -> Option<Self> {
        Self::parse(bits.reader()).ok().filter(|ack| ack.service == SsService::Area)
    }
}

/// Declares the PDUs of one direction. The 1996 edition gives a request and its answer one action type.
macro_rules! direction {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $title:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($variant($variant),)+
            Refusal(Refusal),
        }

        $(impl From<$variant> for $name {
            fn from(pdu: $variant) -> Self {
                Self::$variant(pdu)
            }
        })+

        impl From<Refusal> for $name {
            fn from(pdu: Refusal) -> Self {
                Self::Refusal(pdu)
            }
        }

        impl $name {
            /// `None` for a refusal.
            pub fn service(&self) -> Option<SsService> {
                match self {
                    $(Self::$variant(pdu) => Some(pdu.service),)+
                    Self::Refusal(_) => None,
                }
            }

            /// The PDU's name in the current editions.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $title,)+
                    Self::Refusal(refusal) => match refusal.reason {
                        Reason::ServiceNotSupported => "SERVICE NOT SUPPORTED",
                        Reason::ActionNotSupported(_) => "ACTION NOT SUPPORTED",
                        Reason::IsiProblem => "ISI PROBLEM",
                    },
                }
            }

            pub fn from_bits(bits: &SsBits) -> Result<Self, CodecError> {
                Self::parse(bits.reader())
            }

            /// Fails if the service has no such PDU, or it is longer than a Facility can be.
            pub fn to_bits(&self) -> Result<SsBits, CodecError> {
                to_bits(self)
            }
        }

        impl Element for $name {
            fn read(reader: &mut BitReader<'_>) -> Result<Self, CodecError> {
                let mut header = *reader;
                if let Ok(service) = SsService::read(&mut header) {
                    $(if Action::$variant.is_next(service, header) {
                        return $variant::read(reader).map(Self::$variant);
                    })+
                }
                Refusal::read(reader).map(Self::Refusal)
            }

            fn write(&self, out: &mut clearway_air::Sdu) -> Result<(), CodecError> {
                match self {
                    $(Self::$variant(pdu) => pdu.write(out),)+
                    Self::Refusal(pdu) => pdu.write(out),
                }
            }

            fn describe(&self, fields: &mut Fields) {
                match self {
                    $(Self::$variant(pdu) => pdu.describe(fields),)+
                    Self::Refusal(pdu) => pdu.describe(fields),
                }
            }
        }
    };
}

direction! {
    /// What a served or an authorized user sends.
    SsUplink {
        Define "DEFINE",
        Withdraw "WITHDRAW",
        Interrogate "INTERROGATE",
        AssignAck "ASSIGN ACK",
        RemoveAck "REMOVE ACK",
        CrvRequest "CRV REQUEST",
    }
}

direction! {
    /// What the network sends.
    SsDownlink {
        DefineAck "DEFINE ACK",
        WithdrawAck "WITHDRAW ACK",
        InterrogateAck "INTERROGATE ACK",
        Assign "ASSIGN",
        Remove "REMOVE",
        ImpendingPreemption "IMPENDING-PRE-EMPTION",
        UserPreempted "USER-PRE-EMPTED",
        CrvApplied "CRV APPLIED",
    }
}

impl SsUplink {
    /// Whether it belongs to `service`. A refusal names only the SS type, which SS-CRT and SS-AS share.
    pub(super) fn is_of(&self, service: SsService) -> bool {
        match self {
            Self::Refusal(refusal) => refusal.ss_type == service.ss_type(),
            _ => self.service() == Some(service),
        }
    }
}

/// The PDUs that call control puts into a Facility element. Each is short and always fits.
impl SsDownlink {
    /// More than 10 s is sent as 10.
    pub fn impending_preemption(edition: Edition, call_id: CallId, seconds: u8) -> SsBits {
        let service = SsService::Ppc(edition);
        let pdu =
            ImpendingPreemption { service, call_id, seconds: Some(seconds.min(10)), ..Default::default() };
        Self::from(pdu).to_bits().unwrap_or_default()
    }

    pub fn user_preempted(edition: Edition, call_id: CallId, who: Tsi) -> SsBits {
        let parties = vec![PreemptedParty { identity: Some(who.into()), external_number: None }];
        let pdu = UserPreempted { service: SsService::Ppc(edition), call_id, parties, ..Default::default() };
        Self::from(pdu).to_bits().unwrap_or_default()
    }

    /// Only for a handset that asked with [`CrvRequest`].
    pub fn crv_applied(crv: Crv) -> SsBits {
        Self::from(CrvApplied { service: SsService::Crt, crv, ..Default::default() })
            .to_bits()
            .unwrap_or_default()
    }
}

/// The answers to those Facility elements of a call PDU that cannot be read.
pub(crate) fn refusals(facilities: &[UplinkFacility]) -> Vec<SsBits> {
    let unreadable = facilities.iter().filter(|facility| SsUplink::from_bits(&facility.pdu).is_err());
    unreadable
        .filter_map(|facility| SsDownlink::from(Refusal::answering(&facility.pdu)?).to_bits().ok())
        .collect()
}

/// Whether a set-up is for ambience listening, which must not go ahead as an ordinary call
/// (EN 300 392-9, 11.2.1).
pub(crate) fn invokes_ambience_listening(facilities: &[UplinkFacility]) -> bool {
    facilities.iter().any(|facility| facility.pdu.reader().peek(6) == Ok(21))
}

/// The call retention value that the Facility elements of a call PDU ask for.
pub(crate) fn requested_crv(facilities: &[UplinkFacility]) -> Option<Crv> {
    facilities.iter().find_map(|facility| match SsUplink::from_bits(&facility.pdu) {
        Ok(SsUplink::CrvRequest(request)) => Some(request.crv),
        _ => None,
    })
}
