//! How one handset differs from another.

use clearway_sdr_config::Invalid;
use serde::Deserialize;

use crate::scenario::suggest;

/// What the user does when an individual call comes in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Answering {
    #[default]
    AtOnce,
    /// It rings until a step answers.
    Manual,
    Refuse,
}

/// How a handset in a call changes cell (18.3.4.7.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reselection {
    /// A talker, and a party of an individual call, names the new cell if it is a known neighbour.
    #[default]
    Announced,
    /// As `Announced`, and it registers in the new cell before it leaves.
    Forward,
    /// It announces the change without naming the cell.
    Type3,
    Unannounced,
}

/// When a talker stops whose call is released.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stopping {
    #[default]
    AtOnce,
    /// It misses every D-RELEASE, so that only the AACH stops it, two bursts later (23.8.2.3.1 b).
    Late,
    /// It hears nothing from the first D-RELEASE on, so that only a timer stops it (23.8.2.3.1 c).
    Deaf,
}

/// A handset's `options`. Those from `fcs` on imitate what commercial handsets have been reported to do.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    pub answer: Answering,
    pub simplex_only: bool,
    pub reselection: Reselection,
    /// The energy economy group to ask for.
    pub energy_saving: Option<u8>,
    /// The most groups in one request.
    pub groups_per_request: usize,
    /// It does not answer the poll of an acknowledged group call.
    pub ignores_polls: bool,
    pub stops: Stopping,
    /// It starts to talk in the slot that it is given to linearize in.
    pub skips_linearization: bool,
    /// It uses the LLC's frame check sequence.
    pub fcs: bool,
    /// It asks for its energy saving mode again, with U-MM STATUS.
    pub repeats_energy_request: bool,
    pub needs_assigned_only_hang_time: bool,
    /// It loses an answer that lists more groups than this.
    pub longest_group_answer: Option<usize>,
    /// It forgets groups after this many seconds, unless their lifetime is 0.
    pub groups_lapse_after: Option<f64>,
    pub updates_after_each_over: bool,
    /// After losing the cell it has no call, and registers again.
    pub forgets_calls: bool,
    /// It answers D-LOCATION UPDATE COMMAND with a roaming update that has no groups.
    pub roams_when_commanded: bool,
    pub ignores_periodic_timer: bool,
    /// It takes no short data on a traffic channel, not even to acknowledge it.
    pub no_sds_in_calls: bool,
    /// It gives up a long message unless one grant holds all the slots that it has asked for.
    pub needs_whole_grants: bool,
    /// It uses only the first slot of a long grant, and gives its message up.
    pub quits_long_grants: bool,
    /// It reads no channel allocation in MAC-END.
    pub ignores_late_allocations: bool,
    /// The names of PDUs of which it misses one each.
    pub misses: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            answer: Answering::default(),
            simplex_only: false,
            reselection: Reselection::default(),
            energy_saving: None,
            groups_per_request: 20,
            ignores_polls: false,
            stops: Stopping::default(),
            skips_linearization: false,
            fcs: false,
            repeats_energy_request: false,
            needs_assigned_only_hang_time: false,
            longest_group_answer: None,
            groups_lapse_after: None,
            updates_after_each_over: false,
            forgets_calls: false,
            roams_when_commanded: false,
            ignores_periodic_timer: false,
            no_sds_in_calls: false,
            needs_whole_grants: false,
            quits_long_grants: false,
            ignores_late_allocations: false,
            misses: Vec::new(),
        }
    }
}

impl Options {
    /// The PDUs that can be missed.
    const NAMES: [&str; 13] = [
        "D-LOCATION UPDATE ACCEPT",
        "D-LOCATION UPDATE COMMAND",
        "D-CALL PROCEEDING",
        "D-CONNECT",
        "D-CONNECT ACKNOWLEDGE",
        "D-SETUP",
        "D-INFO",
        "D-RELEASE",
        "D-TX GRANTED",
        "D-TX CEASED",
        "D-TX INTERRUPT",
        "D-SDS-DATA",
        "D-FACILITY",
    ];

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_in("energy_saving", self.energy_saving.unwrap_or(0), 0..=7)?;
        Invalid::unless_in("groups_per_request", self.groups_per_request, 1..=63)?;
        Invalid::unless_in("groups_lapse_after", self.groups_lapse_after.unwrap_or(1.0), 1.0..=1e6)?;
        match self.misses.iter().find(|name| !Self::NAMES.contains(&name.as_str())) {
            Some(name) => {
                Err(Invalid::new("misses", format!("`{name}` cannot be missed"), suggest(name, &Self::NAMES)))
            }
            None => Ok(()),
        }
    }
}
