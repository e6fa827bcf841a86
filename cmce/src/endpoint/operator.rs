//! The operator: starts calls from the network's side. It reads its messages as events.

use std::collections::BTreeMap;

use clearway_air::{CallId, CellId, Crv, Priority, Roster, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use super::{Action, Dial, Endpoint, EndpointId, Notice};
use crate::directory::{Directory, Role};
use crate::pdu::{BasicService, Communication};
use crate::policy::priority;
use crate::terms::{Offer, Retention, Terms};

/// A call that the operator starts from the network side.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OperatorCall {
    /// A group or a subscriber. Without one it is a filler, which only occupies a channel.
    pub to: Option<Ssi>,
    /// Applied as it is: no definition limits the operator.
    pub priority: Priority,
    /// The caller's retention value, also applied as it is.
    pub crv: Crv,
    /// A cell in which it takes a channel even if it has no member there. A filler's is the first.
    pub cell: Option<CellId>,
    /// Without a length it lasts until it is released.
    pub seconds: Option<f64>,
}

impl OperatorCall {
    /// Checks the request, and makes a call from `caller` of it. `role` is that of [`Self::to`].
    pub(crate) fn dial(
        &self,
        caller: Tsi,
        role: Option<Role>,
        directory: &Directory,
        roster: &dyn Roster,
    ) -> Result<Dial, &'static str> {
        let called = self.to.map_or(caller, |ssi| roster.identity(ssi));
        let is_filler = self.to.is_none();
        if self.priority > Priority::EMERGENCY || self.crv > Crv::MAX {
            return Err("the priority must be 0 to 15, and the retention value 0 to 3");
        }
        if self.seconds.is_some_and(|seconds| !(seconds > 0.0 && seconds.is_finite())) {
            return Err("the length must be above 0 seconds");
        }
        if called.mni != caller.mni || (role.is_none() && !is_filler) {
            return Err("that is neither a subscriber nor a group of this network");
        }
        let is_group = is_filler || role == Some(Role::Group);
        let service =
            BasicService::speech(if is_group { Communication::Group } else { Communication::Individual });
        let called_crv = priority::retention(directory.service_profile(called, service.service()), None);
        let terms = Terms {
            caller,
            called,
            service,
            duplex: false,
            hook: !is_group,
            caller_first: is_filler,
            requested: self.priority,
            priority: self.priority,
            crv: Retention { caller: self.crv, called: called_crv },
            area: None,
            important: Vec::new(),
        };
        let group = self.to.filter(|_| is_group);
        let of_members = group.and_then(|group| roster.cells(group).first().copied());
        let anchor = is_group.then(|| self.cell.or(of_members).unwrap_or_default());
        Ok(Dial { endpoint: EndpointId::Operator, terms, group, anchor })
    }
}

/// The length of a call, which counts from its connection.
#[derive(Debug, Clone, Copy)]
enum Length {
    Slots(u64),
    Until(SlotTime),
}

#[derive(Debug, Default)]
pub(crate) struct Operator {
    /// Its calls that are to end by themselves.
    lengths: BTreeMap<CallId, Length>,
}

impl Operator {
    /// It is about to start `call` as `request` says.
    pub fn starts(&mut self, call: CallId, request: &OperatorCall) {
        if let Some(seconds) = request.seconds {
            self.lengths.insert(call, Length::Slots(SlotTime::slots(seconds)));
        }
    }
}

impl Endpoint for Operator {
    /// The operator has no voice to answer with.
    fn offered(&self, _: Offer) -> Option<Offer> {
        None
    }

    fn notice(&mut self, call: CallId, notice: Notice, now: SlotTime) -> Option<Action> {
        match (notice, self.lengths.get(&call)) {
            (Notice::Connected, Some(&Length::Slots(slots))) => {
                self.lengths.insert(call, Length::Until(SlotTime(now.0.saturating_add(slots))));
            }
            (Notice::Released, _) => {
                self.lengths.remove(&call);
            }
            _ => {}
        }
        None
    }

    fn tick(&mut self, now: SlotTime) -> Vec<(CallId, Action)> {
        let over =
            self.lengths.iter().filter(|(_, length)| matches!(length, Length::Until(end) if now >= *end));
        over.map(|(&call, _)| (call, Action::Release)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_length_of_a_call_counts_from_its_connection() {
        let (mut operator, call) = (Operator::default(), CallId(1));
        operator.starts(call, &OperatorCall { seconds: Some(1.02), ..OperatorCall::default() });
        assert_eq!(operator.tick(SlotTime(1000)), []);
        operator.notice(call, Notice::Connected, SlotTime(1000));
        assert_eq!(operator.tick(SlotTime(1071)), []);
        assert_eq!(operator.tick(SlotTime(1073)), [(call, Action::Release)]);
        operator.notice(call, Notice::Released, SlotTime(1073));
        assert_eq!(operator.tick(SlotTime(1080)), []);
    }
}
