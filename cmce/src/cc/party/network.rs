//! The other networks in a call, and FE222 of SS-AS, which says how each lies towards an area. The
//! flows are described in [`crate::peer`].

use clearway_air::{Mni, Priority, SlotTime, Tsi};

use crate::cc::timers::ALIVE;
use crate::context::Cx;
use crate::peer::{Body, Flow};
use crate::policy::area::{Failure, Overlap, Selection};
use crate::terms::{CallRef, Talker};

/// An area, as one linked network is to apply it.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::cc) struct Binding {
    pub overlap: Overlap,
    pub area: Result<Option<Selection>, Failure>,
}

/// Action 2221 of SS-AS.
pub(in crate::cc) fn bind(cx: &Cx, area: Option<&Selection>, network: Mni) -> Binding {
    let Some(area) = area else { return Binding { overlap: Overlap::Inside, area: Ok(None) } };
    // Only the network itself can tell, if it has not said where its cells are.
    let overlap = match cx.peers.get(&network) {
        Some(peer) if area.is_decidable(&peer.sites) => area.overlap(network, &peer.sites),
        _ => Overlap::Partly,
    };
    let area = match overlap {
        Overlap::Inside => Ok(None),
        Overlap::Partly if !cx.selects_areas(network) => Err(Failure::NotSupported),
        _ => Ok(Some(area.clone())),
    };
    Binding { overlap, area }
}

/// This network's part in a call.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Role {
    /// It decides on the floor and on the end.
    Controlling {
        participants: Vec<Mni>,
        /// A participant's user whose demand for the floor will follow, and the priority applied to it.
        joining: Option<(Tsi, Priority)>,
        /// The called user's home has sent the call on once.
        redirected: bool,
        /// The network of the pre-emptive caller that has taken the call over.
        taken_over_from: Option<Mni>,
    },
    /// It controls a call to a foreign group, since that group's `home` does not.
    StandingIn {
        home: Mni,
        /// The home has been asked for the call since its link came up.
        asked: bool,
    },
    /// It has been standing in, and its floor is not yet the controller's.
    Rejoining {
        controller: Mni,
        controllers_talker: Option<Talker>,
    },
    Participating {
        controller: Mni,
    },
}

#[derive(Debug)]
pub(in crate::cc) struct Networks {
    reference: CallRef,
    role: Role,
    /// When the others were last asked whether they still have the call.
    checked: SlotTime,
}

impl Networks {
    pub fn controlling(reference: CallRef, now: SlotTime) -> Self {
        let role = Role::Controlling {
            participants: Vec::new(),
            joining: None,
            redirected: false,
            taken_over_from: None,
        };
        Self { reference, role, checked: now }
    }

    pub fn participating(reference: CallRef, controller: Mni, now: SlotTime) -> Self {
        Self { reference, role: Role::Participating { controller }, checked: now }
    }

    pub fn standing_in(reference: CallRef, home: Mni, now: SlotTime) -> Self {
        Self { reference, role: Role::StandingIn { home, asked: false }, checked: now }
    }

    /// The home that we stand in for, once each time that its link comes up.
    pub fn take_home_to_ask(&mut self, is_linked: impl Fn(Mni) -> bool) -> Option<Mni> {
        let Role::StandingIn { home, asked } = &mut self.role else { return None };
        let was_asked = std::mem::replace(asked, is_linked(*home));
        (*asked && !was_asked).then_some(*home)
    }

    /// Notes the controller's talker while our floor differs from its floor, or that it `is_done`.
    pub fn rejoining(&mut self, controllers_talker: Option<Talker>, is_done: bool) {
        if let Some(controller) = self.controller() {
            self.role = if is_done {
                Role::Participating { controller }
            } else {
                Role::Rejoining { controller, controllers_talker }
            };
        }
    }

    /// While rejoining, who talks in the controlling network.
    pub fn controllers_talker(&self) -> Option<Option<Talker>> {
        match self.role {
            Role::Rejoining { controllers_talker, .. } => Some(controllers_talker),
            _ => None,
        }
    }

    pub fn taken_over_from(&mut self, network: Mni) {
        if let Role::Controlling { taken_over_from, .. } = &mut self.role {
            *taken_over_from = Some(network);
        }
    }

    /// Whether `network` speaks for the call's owner when it asks to end the call. The old owner may
    /// hang up before its network has heard that the call is another's.
    pub fn may_end(&self, network: Mni) -> bool {
        !matches!(self.role, Role::Controlling { taken_over_from: Some(owners), .. } if owners != network)
    }

    pub fn reference(&self) -> CallRef {
        self.reference
    }

    /// The controlling network, if it is not this one.
    pub fn controller(&self) -> Option<Mni> {
        match self.role {
            Role::Controlling { .. } | Role::StandingIn { .. } => None,
            Role::Participating { controller } | Role::Rejoining { controller, .. } => Some(controller),
        }
    }

    pub fn controls(&self) -> bool {
        self.controller().is_none()
    }

    /// The networks that follow this one.
    pub fn participants(&self) -> &[Mni] {
        match &self.role {
            Role::Controlling { participants, .. } => participants,
            _ => &[],
        }
    }

    /// The networks that this one exchanges the call with.
    pub fn iter(&self) -> impl Iterator<Item = Mni> {
        self.controller().into_iter().chain(self.participants().iter().copied())
    }

    pub fn contains(&self, network: Mni) -> bool {
        self.iter().any(|other| other == network)
    }

    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    pub fn add(&mut self, network: Mni) {
        if let Role::Controlling { participants, .. } = &mut self.role
            && !participants.contains(&network)
        {
            participants.push(network);
        }
    }

    pub fn remove(&mut self, network: Mni) {
        if let Role::Controlling { participants, .. } = &mut self.role {
            participants.retain(|&other| other != network);
        }
    }

    /// Drops the called user's home, which has sent the call on. Returns false the second time,
    /// lest two networks send it to and fro.
    pub fn redirect(&mut self) -> bool {
        let Role::Controlling { participants, redirected, .. } = &mut self.role else { return false };
        participants.clear();
        !std::mem::replace(redirected, true)
    }

    /// A user's own network cannot know what the group's definition makes of its priority (rule P1).
    pub fn expect_demand(&mut self, user: Tsi, priority: Priority) {
        if let Role::Controlling { joining, .. } = &mut self.role {
            *joining = Some((user, priority));
        }
    }

    pub fn take_expected_demand(&mut self, user: Tsi) -> Option<Priority> {
        let Role::Controlling { joining, .. } = &mut self.role else { return None };
        joining.take_if(|(expected, _)| *expected == user).map(|(_, priority)| priority)
    }

    pub fn tell(&self, cx: &mut Cx, to: Mni, flow: Flow) {
        cx.tell(to, Body::Call(self.reference, flow));
    }

    /// Sends `flow` to all but the network that it came from.
    pub fn tell_all(&self, cx: &mut Cx, except: Option<Mni>, flow: &Flow) {
        for network in self.iter().filter(|&network| Some(network) != except) {
            self.tell(cx, network, flow.clone());
        }
    }

    /// Runs once a frame while the call is active.
    pub fn tick(&mut self, cx: &mut Cx) {
        if cx.has_passed(ALIVE, self.checked) {
            self.checked = cx.now;
            self.tell_all(cx, None, &Flow::Alive);
        }
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::CallId;

    use super::*;

    const REFERENCE: CallRef =
        CallRef { network: Mni { mcc: 901, mnc: 1 }, id: CallId(1), since: SlotTime(0) };
    const OTHER: Mni = Mni { mcc: 901, mnc: 2 };

    #[test]
    fn a_call_is_redirected_only_once() {
        let mut networks = Networks::controlling(REFERENCE, SlotTime(0));
        networks.add(OTHER);
        assert_eq!((networks.redirect(), networks.is_empty(), networks.redirect()), (true, true, false));
    }

    #[test]
    fn a_home_is_asked_once_each_time_that_its_link_comes_up() {
        let mut networks = Networks::standing_in(REFERENCE, OTHER, SlotTime(0));
        let asked =
            [false, true, true, false, true].map(|is_up| networks.take_home_to_ask(|_| is_up).is_some());
        assert_eq!(asked, [false, true, false, false, true]);
    }

    #[test]
    fn a_participant_deals_with_its_controller_alone() {
        let mut networks = Networks::participating(REFERENCE, REFERENCE.network, SlotTime(0));
        networks.add(OTHER);
        assert_eq!(networks.iter().collect::<Vec<_>>(), [REFERENCE.network]);
    }
}
