//! What an operator provisions for subscribers and groups. The configuration file, the store, the
//! control API and the supplementary services all speak in these terms.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Crv, Mni, Priority, Ssi};

/// The identities from `first` to `last`, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SsiRange {
    pub first: Ssi,
    pub last: Ssi,
}

impl SsiRange {
    pub fn contains(self, ssi: Ssi) -> bool {
        (self.first..=self.last).contains(&ssi)
    }
}

impl From<Ssi> for SsiRange {
    fn from(ssi: Ssi) -> Self {
        Self { first: ssi, last: ssi }
    }
}

impl fmt::Display for SsiRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last { self.first.fmt(f) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}

/// The basic services that a definition can be made for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Service {
    Speech,
    Data,
}

/// SS-PC: the priority that an undefined request gets, and the highest that may be asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct PriorityRange {
    pub low: Priority,
    pub high: Priority,
}

/// SS-CRT: the value that a call gets unasked, and the highest that may be asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CrvRange {
    pub default: Crv,
    pub max: Crv,
}

/// Latitude and longitude in degrees.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Position(pub f64, pub f64);

/// SS-AS: where a call may go. A cell is inside a shape if its position is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Area {
    /// Cells by name. A cell of another network is written `MCC-MNC/name`.
    Cells(Vec<String>),
    Networks(Vec<Mni>),
    Circle {
        centre: Position,
        km: f64,
    },
    /// Two opposite corners.
    Rectangle {
        from: Position,
        to: Position,
    },
    /// Everything within `km` of a line.
    Corridor {
        line: Vec<Position>,
        km: f64,
    },
}

/// The definitions for one basic service.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ServiceProfile {
    pub pc: Option<PriorityRange>,
    /// The highest pre-emptive priority, 12 to 14.
    pub ppc: Option<Priority>,
    /// Groups only: `ppc` for callers that are no members.
    pub ppc_non_member: Option<Priority>,
    /// SS-PPC is defined but switched off, as the first release stored a deactivation.
    pub ppc_deactivated: bool,
    pub crv: Option<CrvRange>,
    /// Groups only: `pc` for callers that are no members.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pc_non_member: Option<PriorityRange>,
}

/// All that is known of a subscriber or group.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Profile {
    pub name: Option<String>,
    pub speech: ServiceProfile,
    pub data: ServiceProfile,
    /// By area number, 1 to 14. `None` if SS-AS is not subscribed.
    pub areas: Option<BTreeMap<u8, Area>>,
    /// Subscribers only: may define and withdraw for others.
    pub authorized: bool,
    /// Subscribers only: understands our proprietary PDU for SS-CRT and SS-AS.
    pub proprietary_ss: bool,
    /// Groups only. With `None`, whoever attaches is a member.
    pub members: Option<Vec<SsiRange>>,
    /// Groups only: the caller and the important users take part even from outside the selected area.
    pub area_inhibition: bool,
    /// Groups only.
    pub important: Vec<Ssi>,
}

impl Profile {
    pub fn service(&self, service: Service) -> &ServiceProfile {
        match service {
            Service::Speech => &self.speech,
            Service::Data => &self.data,
        }
    }

    pub fn service_mut(&mut self, service: Service) -> &mut ServiceProfile {
        match service {
            Service::Speech => &mut self.speech,
            Service::Data => &mut self.data,
        }
    }
}

/// One `[[subscriber]]` or `[[group]]` of the configuration.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Provision {
    pub ids: SsiRange,
    pub profile: Profile,
}

/// The edition of SS-PPC that unprompted PDUs are written in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Edition {
    #[serde(rename = "1996")]
    Of1996,
    #[default]
    #[serde(rename = "2026")]
    Of2026,
}

/// The operator's choices on pre-emption.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PreemptionPolicy {
    /// Seconds for which victims are warned, at most 10.
    pub warning: f64,
    /// The lowest priority that takes a called user from another call.
    pub called_user_from: Priority,
    pub emergency_overrides_retention: bool,
    /// A pre-emptive demand takes the floor only if its user may make a pre-emptive call.
    pub floor_needs_ppc: bool,
    pub edition: Edition,
}

impl Default for PreemptionPolicy {
    fn default() -> Self {
        Self {
            warning: 0.0,
            called_user_from: Priority(14),
            emergency_overrides_retention: false,
            floor_needs_ppc: false,
            edition: Edition::default(),
        }
    }
}
