//! What a handset would tell someone who judges an emergency.

use clearway_air::{CallId, Priority, SlotTime, Ssi, Tsi};

use super::Handset;
use crate::speech::Frame;

/// A handset's own view of one of its calls.
#[derive(Debug, Clone, Copy)]
pub(crate) struct OwnCall {
    pub id: Option<CallId>,
    pub peer: Tsi,
    pub priority: Priority,
    /// It is a group call in which a press of PTT would send a demand.
    pub may_press: bool,
    pub holds_ptt: bool,
    pub talks: bool,
}

/// A frame of speech that has been played.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Played {
    /// Seconds from the start of the run.
    pub at: f64,
    pub frame: Frame,
    /// The group or the other party of the call that it was played in.
    pub peer: Ssi,
}

#[derive(Debug, Clone)]
pub(crate) struct Situation {
    /// The position of its serving cell among all cells.
    pub cell: usize,
    /// It is switched on, and registered in a cell that covers it.
    pub is_served: bool,
    pub attached: Vec<Tsi>,
    /// The newest last.
    pub calls: Vec<OwnCall>,
    /// Its user has asked for a call that is not connected yet.
    pub is_dialling: bool,
    /// Its user has asked for an emergency call, which waits for the end of another.
    pub dials_emergency: bool,
    /// The group whose running call its user has hung up on.
    pub declined: Option<Tsi>,
    pub last_played: Option<Played>,
}

impl Handset {
    pub fn situation(&self, now: SlotTime) -> Situation {
        let is_covered = now >= self.faded_until && !self.lost_serving_cell;
        Situation {
            cell: self.layer2.site.index,
            is_served: is_covered && self.is_open(),
            attached: self.groups.on_air().filter_map(|address| self.groups.group_at(address)).collect(),
            calls: self.calls.own_view(),
            is_dialling: self.calls.is_dialling(),
            dials_emergency: self.calls.dials_emergency(),
            declined: self.calls.declined_group(),
            last_played: self.voice.last_played,
        }
    }
}
