//! What a user can do with a simulated handset.

use std::collections::BTreeMap;
use std::fmt;

use clearway_air::{Area, Crv, Mni, Priority, Sdu, Ssi, TrafficKind, Tsi};
use clearway_cmce::pdu::{Communication, Demand};
use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};

/// A subscriber or group: a number in the handset's home network, or `"MCC-MNC-SSI"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Who {
    pub ssi: Ssi,
    pub network: Option<Mni>,
}

impl Who {
    pub(crate) fn tsi(self, home: Mni) -> Tsi {
        Tsi { mni: self.network.unwrap_or(home), ssi: self.ssi }
    }
}

impl From<Ssi> for Who {
    fn from(ssi: Ssi) -> Self {
        Self { ssi, network: None }
    }
}

pub(crate) fn optional_mni<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Mni>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let problem =
        || D::Error::custom(format!("`{text}` is no network; write \"MCC-MNC\", such as \"901-9999\""));
    Mni::parse(&text).map(Some).ok_or_else(problem)
}

impl<'de> Deserialize<'de> for Who {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Identity;

        impl Visitor<'_> for Identity {
            type Value = Who;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number from 1 to 16777215, or \"MCC-MNC-SSI\"")
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Who, E> {
                let ssi = u32::try_from(number).ok().filter(|ssi| (1..=Ssi::ALL.0).contains(ssi));
                ssi.map(|ssi| Ssi(ssi).into())
                    .ok_or_else(|| E::invalid_value(serde::de::Unexpected::Signed(number), &self))
            }

            fn visit_u64<E: Error>(self, number: u64) -> Result<Who, E> {
                self.visit_i64(number.try_into().unwrap_or(i64::MAX))
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Who, E> {
                let parts =
                    text.rsplit_once('-').and_then(|(mni, ssi)| Some((Mni::parse(mni)?, ssi.parse().ok()?)));
                let (mni, ssi) =
                    parts.ok_or_else(|| E::invalid_value(serde::de::Unexpected::Str(text), &self))?;
                Ok(Who { network: Some(mni), ..self.visit_i64::<E>(ssi)? })
            }
        }

        deserializer.deserialize_any(Identity)
    }
}

/// A step's `do`, with its keys.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Action {
    Call(Dial),
    Press {
        #[serde(default)]
        demand: Demand,
    },
    Release {},
    HangUp {},
    Answer {},
    /// Asks for another retention value for the current call.
    Crv {
        crv: Crv,
    },
    Sds(Text),
    Status {
        to: Who,
        status: u16,
    },
    /// `abrupt` if the old cell is lost at once, with no time to say goodbye.
    Move {
        cell: String,
        #[serde(default)]
        abrupt: bool,
    },
    PowerOff {},
    PowerOn {},
    Vanish {},
    /// Neither hears nor is heard for a while.
    Fade {
        seconds: f64,
    },
    /// `replace` drops all other groups; `in_update` asks inside a location update.
    Attach {
        groups: Vec<Who>,
        #[serde(default)]
        replace: bool,
        #[serde(default)]
        in_update: bool,
    },
    Detach {
        groups: Vec<Who>,
    },
    /// A roaming update, or a periodic one.
    Update {
        #[serde(default)]
        periodic: bool,
    },
    Define(Management),
    Withdraw(Management),
    Interrogate(Management),
    /// Sends these bits as an SS PDU in U-FACILITY.
    Facility {
        bits: Box<Sdu>,
    },
    /// Sends these bits as a TL-SDU.
    Raw {
        bits: Box<Sdu>,
    },
    AdvancedLink {},
    /// Sends random blocks with good CRCs in its uplink slot, whatever the AACH says.
    Babble {
        seconds: f64,
    },
}

/// A call to be made.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Dial {
    pub to: Who,
    #[serde(default)]
    pub priority: Priority,
    #[serde(default)]
    pub area: u8,
    #[serde(default)]
    pub duplex: bool,
    #[serde(default)]
    pub hook: bool,
    /// Without it, a group call if `to` is a group.
    pub kind: Option<Communication>,
    /// The user does not hold PTT.
    #[serde(default)]
    pub silent: bool,
    /// Circuit data, in kbit/s.
    pub data: Option<DataRate>,
    /// Its interleaving depth.
    pub depth: Option<u8>,
    pub slots: Option<u8>,
    pub crv: Option<Crv>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub enum DataRate {
    #[serde(rename = "7.2")]
    Unprotected,
    #[serde(rename = "4.8")]
    Low,
    #[serde(rename = "2.4")]
    High,
}

impl Dial {
    pub fn new(to: impl Into<Who>, priority: Priority) -> Self {
        Self { to: to.into(), priority, ..Self::default() }
    }

    pub(crate) fn traffic(&self) -> TrafficKind {
        let depth = self.depth.unwrap_or(1);
        match self.data {
            None => TrafficKind::Speech,
            Some(DataRate::Unprotected) => TrafficKind::Data72,
            Some(DataRate::Low) => TrafficKind::Data48 { depth },
            Some(DataRate::High) => TrafficKind::Data24 { depth },
        }
    }
}

/// A text message.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Text {
    pub to: Who,
    pub text: String,
    /// Asks for a report of its reception.
    #[serde(default)]
    pub report: bool,
    /// The text coding scheme (29.5.4.1); without it, Latin-1 or UTF-16.
    pub alphabet: Option<u8>,
    /// Without an SDS-TL header.
    #[serde(default)]
    pub simple: bool,
}

impl Text {
    pub fn new(to: impl Into<Who>, text: impl Into<String>) -> Self {
        Self { to: to.into(), text: text.into(), ..Self::default() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ManagedService {
    Pc,
    Ppc,
    Ppc1996,
    Crt,
    Area,
}

/// A request of an authorized or a served user. Only a definition has more than `service` and whom it is about.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Management {
    pub service: ManagedService,
    #[serde(default)]
    pub users: Vec<Who>,
    /// The first and the last, in place of `users`.
    pub range: Option<[Who; 2]>,
    /// 0 all, 1 speech, 2 data.
    #[serde(default)]
    pub services: u8,
    #[serde(default)]
    pub priority: Priority,
    pub non_member: Option<Priority>,
    #[serde(default)]
    pub low: Priority,
    #[serde(default)]
    pub high: Priority,
    #[serde(default)]
    pub default: Crv,
    #[serde(default)]
    pub max: Crv,
    #[serde(default)]
    pub areas: BTreeMap<String, Area>,
    /// Whether to activate or to deactivate.
    pub active: Option<bool>,
    /// Whether the users are to be told, and to acknowledge.
    #[serde(default)]
    pub deliver: bool,
    #[serde(default)]
    pub acknowledge: bool,
}

impl Action {
    /// A key whose value cannot be sent, and what it may be.
    pub(crate) fn out_of_range(&self) -> Option<(&'static str, &'static str)> {
        const CRV: &str = "use 0 to 3";
        const NIBBLE: &str = "use 0 to 15";
        let first = |checks: &[(bool, &'static str, &'static str)]| {
            checks.iter().find(|(wrong, ..)| *wrong).map(|&(_, key, remedy)| (key, remedy))
        };
        match self {
            Self::Call(dial) => first(&[
                (dial.priority.0 > 15, "priority", NIBBLE),
                (dial.area > 15, "area", NIBBLE),
                (dial.depth.is_some_and(|depth| ![1, 4, 8].contains(&depth)), "depth", "use 1, 4 or 8"),
                (dial.slots.is_some_and(|slots| !(1..=4).contains(&slots)), "slots", "use 1 to 4"),
                (dial.crv > Some(Crv::MAX), "crv", CRV),
            ]),
            Self::Crv { crv } => first(&[(*crv > Crv::MAX, "crv", CRV)]),
            Self::Sds(text) => first(&[(
                crate::handset::compose(text, 0).is_err(),
                "text",
                "shorten it (249 characters of Latin-1, 124 of others), or choose an alphabet that holds it",
            )]),
            Self::Fade { seconds } | Self::Babble { seconds } => {
                first(&[(!(0.0..=1e6).contains(seconds), "seconds", "use 0 to 1000000")])
            }
            Self::Define(request) | Self::Withdraw(request) | Self::Interrogate(request) => first(&[
                (
                    request.users.is_empty() == request.range.is_none(),
                    "users",
                    "give either `users` or `range`",
                ),
                (request.users.len() > 14, "users", "list at most 14, or give a `range`"),
                (request.services > 3, "services", "use 0 for all, 1 for speech or 2 for data"),
                (request.priority.0 > 15, "priority", NIBBLE),
                (request.non_member > Some(Priority::EMERGENCY), "non_member", NIBBLE),
                (request.low.0 > 15, "low", NIBBLE),
                (request.high.0 > 15, "high", NIBBLE),
                (request.default > Crv::MAX, "default", CRV),
                (request.max > Crv::MAX, "max", CRV),
                (
                    request.areas.keys().any(|key| !key.parse().is_ok_and(|n: u8| n < 16)),
                    "areas",
                    "number them 1 to 14",
                ),
            ]),
            _ => None,
        }
    }
}
