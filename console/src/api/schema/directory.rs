//! Subscribers and groups: their entries, changes to those, and definitions.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::values::*;

/// Declares a change, with the types of the keys that only subscribers or only groups have.
macro_rules! change {
    ($(#[$doc:meta])* $name:ident, $service:ident { $subscriber_flag:ty, $group_flag:ty, $pc_non_member:ty, $non_member:ty, $members:ty, $important:ty }) => {
        $(#[$doc])*
        /// A key that is left out stays as it is, and null withdraws it.
        #[derive(Serialize, ToSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// Ignored, so that a listed entry can be sent back. The path says who is meant.
            id: Option<serde_json::Value>,
            #[schema(max_length = 200)]
            name: Option<String>,
            pc: Option<Pc>,
            #[serde(default)]
            pc_non_member: $pc_non_member,
            ppc: Option<PreemptivePriority>,
            #[serde(default)]
            ppc_non_member: $non_member,
            crv: Option<CrvLimits>,
            speech: Option<$service>,
            data: Option<$service>,
            areas: Option<BTreeMap<AreaKey, Area>>,
            #[serde(default)]
            authorized: $subscriber_flag,
            #[serde(default)]
            proprietary_ss: $subscriber_flag,
            #[serde(default)]
            members: $members,
            #[serde(default)]
            area_inhibition: $group_flag,
            #[serde(default)]
            important: $important,
        }

        /// The keys that can differ between speech and data.
        #[derive(Serialize, ToSchema)]
        #[serde(deny_unknown_fields)]
        struct $service {
            pc: Option<Pc>,
            #[serde(default)]
            pc_non_member: $pc_non_member,
            ppc: Option<PreemptivePriority>,
            #[serde(default)]
            ppc_non_member: $non_member,
            crv: Option<CrvLimits>,
        }
    };
}

change! {
    /// The keys of a `[[subscriber]]`.
    SubscriberChange, SubscriberService { Option<bool>, Null, Null, Null, Null, Null }
}
change! {
    /// The keys of a `[[group]]`.
    GroupChange, GroupService { Null, Option<bool>, Option<Pc>, Option<PreemptivePriority>, Option<Vec<Ids>>, Option<Vec<Issi>> }
}

/// The keys that a subscriber or group has, as the configuration would write them.
#[derive(Serialize, ToSchema)]
#[schema(as = Entry)]
pub struct ListedEntry {
    id: Ids,
    #[serde(default)]
    name: String,
    #[serde(flatten)]
    both: Definitions,
    #[serde(default)]
    speech: Definitions,
    #[serde(default)]
    data: Definitions,
    #[serde(default)]
    areas: BTreeMap<AreaKey, Area>,
    #[serde(default)]
    authorized: bool,
    #[serde(default)]
    proprietary_ss: bool,
    #[serde(default)]
    members: Vec<Ids>,
    #[serde(default)]
    area_inhibition: bool,
    #[serde(default)]
    important: Vec<Ssi>,
}

/// What is defined for a basic service.
#[derive(Serialize, ToSchema)]
struct Definitions {
    #[serde(default)]
    pc: Pc,
    #[serde(default)]
    pc_non_member: Pc,
    #[serde(default)]
    ppc: Priority,
    #[serde(default)]
    ppc_non_member: Priority,
    #[serde(default)]
    crv: CrvLimits,
}

/// The priority of a call that asks for none, and the most that it may ask for, which is not below that.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Pc {
    low: Option<OrdinaryPriority>,
    high: Option<OrdinaryPriority>,
}

/// The retention value of a call that asks for none, and the most that it may ask for, which is not below that.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CrvLimits {
    default: Option<Crv>,
    max: Option<Crv>,
}

/// Where a call may go. A cell is inside a shape if its position is.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Area {
    /// By name. Another network's is "MCC-MNC/name".
    Cells(CellNames),
    Networks(Networks),
    Circle {
        centre: Position,
        km: Kilometres,
    },
    /// Two opposite corners.
    Rectangle {
        from: Position,
        to: Position,
    },
    Corridor {
        #[schema(min_items = 2, max_items = 1000)]
        line: Vec<Position>,
        km: Kilometres,
    },
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Subscriber,
    Group,
}

/// A priority service: SS-PPC, SS-PC, SS-CRT or SS-AS.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Supplementary {
    Ppc,
    Pc,
    Crt,
    Area,
}

/// One setting that was changed while running.
#[derive(Serialize, ToSchema)]
pub struct Definition {
    ids: SsiRange,
    facet: Facet,
    /// Null if it is withdrawn.
    #[schema(required)]
    value: Option<Setting>,
}

#[derive(Serialize, ToSchema)]
struct SsiRange {
    first: Ssi,
    last: Ssi,
}

/// What a definition is about.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Facet {
    Role,
    Name,
    Authorized,
    ProprietarySs,
    Pc(Service),
    PcNonMember(Service),
    Ppc(Service),
    PpcNonMember(Service),
    PpcDeactivated(Service),
    PpcActivated(Service),
    Crv(Service),
    AreaSubscribed,
    Area(AreaNumber),
    Members,
    AreaInhibition,
    Important,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Service {
    Speech,
    Data,
}

/// A definition's value. A flag is set by being there.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Setting {
    Flag,
    Role(Role),
    Name(String),
    Pc { low: OrdinaryPriority, high: OrdinaryPriority },
    Priority(Priority),
    Crv { default: Crv, max: Crv },
    Area(Area),
    Members(Vec<SsiRange>),
    Important(Vec<Ssi>),
}
