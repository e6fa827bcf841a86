//! What a simulated handset can be told to do: the keys of a scenario's step.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::calls::Communication;
use super::values::*;

/// A scenario's step, without `at` and `handset`.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Action {
    Gesture(Gesture),
    Management(Management),
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub enum Gesture {
    Call {
        to: Who,
        #[serde(default)]
        priority: Priority,
        #[serde(default)]
        area: AreaNumber,
        #[serde(default)]
        duplex: bool,
        #[serde(default)]
        hook: bool,
        kind: Option<Communication>,
        /// The user does not hold PTT.
        #[serde(default)]
        silent: bool,
        data: Option<DataRate>,
        depth: Option<Depth>,
        #[schema(minimum = 1, maximum = 4)]
        slots: Option<u8>,
        crv: Option<Crv>,
    },
    Press {
        #[serde(default)]
        demand: Demand,
    },
    Release {},
    HangUp {},
    Answer {},
    Crv {
        crv: Crv,
    },
    Sds {
        to: Who,
        /// As much as one message holds in its alphabet.
        text: String,
        #[serde(default)]
        report: bool,
        /// The text coding scheme (29.5.4.1), which must be one that the handset can write.
        #[schema(maximum = 127)]
        alphabet: Option<u8>,
        #[serde(default)]
        simple: bool,
    },
    Status {
        to: Who,
        #[schema(maximum = 65535)]
        status: u16,
    },
    Move {
        cell: String,
        #[serde(default)]
        abrupt: bool,
    },
    PowerOff {},
    PowerOn {},
    Vanish {},
    Fade {
        #[schema(minimum = 0, maximum = 1000000)]
        seconds: f64,
    },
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
    Update {
        #[serde(default)]
        periodic: bool,
    },
    Facility {
        bits: Bits,
    },
    Raw {
        bits: Bits,
    },
    AdvancedLink {},
    Babble {
        #[schema(minimum = 0, maximum = 1000000)]
        seconds: f64,
    },
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Demand {
    Low,
    High,
    Preemptive,
    Emergency,
}

/// Of circuit data, in kbit/s.
#[derive(Serialize, ToSchema)]
pub enum DataRate {
    #[serde(rename = "7.2")]
    Unprotected,
    #[serde(rename = "4.8")]
    Low,
    #[serde(rename = "2.4")]
    High,
}

/// A request about a priority service. It has either `users` or `range`.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"do": "interrogate", "service": "ppc", "users": [101]})))]
pub struct Management {
    #[serde(rename = "do")]
    verb: ManagementVerb,
    service: ManagedService,
    #[serde(default)]
    #[schema(max_items = 14)]
    users: Vec<Who>,
    /// The first and the last.
    #[schema(min_items = 2, max_items = 2)]
    range: Option<Vec<Who>>,
    /// 0 all, 1 speech, 2 data.
    #[serde(default)]
    #[schema(maximum = 3)]
    services: u8,
    #[serde(default)]
    priority: Priority,
    non_member: Option<Priority>,
    #[serde(default)]
    low: Priority,
    #[serde(default)]
    high: Priority,
    #[serde(default)]
    default: Crv,
    #[serde(default)]
    max: Crv,
    #[serde(default)]
    areas: BTreeMap<AnyAreaKey, UncheckedArea>,
    active: Option<bool>,
    #[serde(default)]
    deliver: bool,
    #[serde(default)]
    acknowledge: bool,
}

/// An `Area` without its bounds, so that a handset can send what the network must refuse.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum UncheckedArea {
    Cells(Vec<String>),
    Networks(Vec<AnyNetwork>),
    Circle { centre: Point, km: f64 },
    Rectangle { from: Point, to: Point },
    Corridor { line: Vec<Point>, km: f64 },
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum AnyNetwork {
    Codes {
        #[schema(maximum = 65535)]
        mcc: u16,
        #[schema(maximum = 65535)]
        mnc: u16,
    },
    Text(NetworkText),
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ManagementVerb {
    Define,
    Withdraw,
    Interrogate,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ManagedService {
    Pc,
    Ppc,
    Ppc1996,
    Crt,
    Area,
}
