//! The part of the configuration that call control needs.

use std::collections::BTreeMap;

use clearway_air::{Mni, PreemptionPolicy, Ssi};

use crate::policy::area::Site;

/// The identity under which the operator's calls and messages go out.
pub const OPERATOR: Ssi = Ssi(0xff_fff0);

/// All times are in seconds.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    pub mni: Mni,
    /// Each cell, with its number of carriers.
    pub cells: Vec<(Site, u8)>,
    /// Identities that are not listed may be subscribers or groups all the same.
    pub admit_all: bool,
    pub hang_time: f64,
    /// The hang time of an emergency call, if it is longer than the ordinary one.
    pub emergency_hang_time: f64,
    pub queue_timeout: f64,
    pub talker_timeout: f64,
    pub call_timeout: Option<f64>,
    /// Whether individually addressed call PDUs use the acknowledged link.
    pub acknowledged_signalling: bool,
    pub echo: Option<Ssi>,
    pub preemption: PreemptionPolicy,
    /// The statuses that raise an alarm, besides 0.
    pub emergency_statuses: Vec<u16>,
    /// For the operator's events.
    pub status_names: BTreeMap<u16, String>,
    /// `None` if a handset's status is not answered.
    pub status_answer: Option<StatusAnswer>,
}

/// The status with which the network answers a handset's status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StatusAnswer {
    pub(crate) from: Ssi,
    pub(crate) success: u16,
    pub(crate) failure: u16,
}

impl StatusAnswer {
    /// An answer from the address `from`, with one status for each outcome.
    pub fn new(from: Ssi, success: u16, failure: u16) -> Self {
        Self { from, success, failure }
    }
}
