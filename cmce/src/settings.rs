//! The part of the configuration that call control needs.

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
}
