//! What the rules let stand between an emergency and a handset, and nothing else.

use std::collections::HashMap;

use clearway_air::{CallId, Priority, Tsi};
use clearway_bsc::Snapshot;
use clearway_cmce::{CallView, Phase};

use crate::handset::Situation;
use crate::scenario::Scenario;

/// The retention value that no emergency overrides (rule V2).
const TOTAL_RETENTION: u8 = 3;
/// The default `hang_time`, after which a silent emergency gives its channel up (rule V5).
const HANG_TIME: f64 = 5.0;

/// The networks' calls and links, as their controllers see them.
pub(super) struct Reach<'a> {
    scenario: &'a Scenario,
    networks: Vec<Snapshot>,
    is_linked: bool,
    now: f64,
    /// When each call of each network was last anything but connected and silent.
    in_use_at: HashMap<(usize, CallId), f64>,
}

impl<'a> Reach<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        Self { scenario, networks: Vec::new(), is_linked: true, now: 0.0, in_use_at: HashMap::new() }
    }

    pub fn update(&mut self, now: f64, networks: Vec<Snapshot>, is_cut: bool) {
        for (network, snapshot) in networks.iter().enumerate() {
            for call in &snapshot.calls {
                let at = self.in_use_at.entry((network, call.call)).or_insert(now);
                if call.phase != Phase::Active || call.talker.is_some() || call.duplex {
                    *at = now;
                }
            }
        }
        self.is_linked = !is_cut && networks.iter().flat_map(|network| &network.links).all(|link| link.up);
        (self.now, self.networks) = (now, networks);
    }

    pub fn network_of(&self, handset: &Situation) -> usize {
        self.scenario.cells[handset.cell].network
    }

    /// The call of `group` in the network where `handset` is.
    pub fn call_of(&self, group: Tsi, handset: &Situation) -> Option<&CallView> {
        self.networks[self.network_of(handset)].calls.iter().find(|call| call.called == group)
    }

    /// The call of `group` in each network that has one.
    pub fn calls_of(&self, group: Tsi) -> impl Iterator<Item = (usize, CallId)> {
        self.networks.iter().enumerate().filter_map(move |(network, snapshot)| {
            snapshot.calls.iter().find(|call| call.called == group).map(|call| (network, call.call))
        })
    }

    /// Whether `group` has a channel in the handset's cell, or one is free or may be taken (V2, V5).
    pub fn has_channel_for(&self, group: Tsi, handset: &Situation) -> bool {
        let cell = &self.scenario.cells[handset.cell];
        let mut kept = 0;
        for call in self.networks[cell.network].calls.iter().filter(|call| call.called != group) {
            let is_spoken_in = self.now - self.in_use_at[&(cell.network, call.call)] <= HANG_TIME;
            if call.crv.0 == TOTAL_RETENTION || call.priority == Priority::EMERGENCY && is_spoken_in {
                kept += call.places.iter().filter(|place| place.cell == cell.id).count();
            }
        }
        // One timeslot is the control channel.
        kept < 4 * cell.site.carriers.len() - 1
    }

    /// Whether `member` is owed the speech of `caller`, who talks to `group`.
    pub fn reaches(&self, group: Tsi, caller: &Situation, member: &Situation) -> bool {
        member.is_served
            && member.attached.contains(&group)
            && (self.is_linked || self.network_of(caller) == self.network_of(member))
            && !member.dials_emergency
            && !self.is_protected(group, member)
            && self.has_channel_for(group, member)
    }

    /// Whether it is in another emergency, or in a call that is retained against all (rules V2, V8).
    fn is_protected(&self, group: Tsi, member: &Situation) -> bool {
        let calls = &self.networks[self.network_of(member)].calls;
        member.calls.iter().filter(|own| own.peer != group).any(|own| {
            let known = calls.iter().find(|call| Some(call.call) == own.id);
            own.priority == Priority::EMERGENCY
                || known
                    .is_some_and(|call| call.priority == Priority::EMERGENCY || call.crv.0 == TOTAL_RETENTION)
        })
    }
}
