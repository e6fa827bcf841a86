//! Calls that start on the network's side.

use clearway_air::{CallId, CellId, Crv, Priority, Ssi};
use serde::{Deserialize, Serialize};

use super::Switch;
use crate::call::Held;
use crate::context::Cx;
use crate::pdu::{BasicService, Communication};
use crate::peer::Terms;
use crate::policy::priority::{self};
use crate::{OPERATOR, Role};

use super::setup::Refusal;

/// A call that the operator starts from the network side.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OperatorCall {
    /// A group or a subscriber. Without one it is a filler, which only occupies a channel.
    pub to: Option<Ssi>,
    pub priority: Priority,
    pub crv: Crv,
    /// A cell in which it takes a channel even if it has no member there. A filler's is the first.
    pub cell: Option<CellId>,
    /// Without a length it lasts until it is released.
    pub seconds: Option<f64>,
}

impl Switch {
    /// The operator's calls get the priority and retention value that they ask for.
    pub fn operator_call(&mut self, cx: &mut Cx, request: &OperatorCall) -> Result<CallId, &'static str> {
        let (caller, is_filler) = (cx.ours(OPERATOR), request.to.is_none());
        let called = request.to.map_or(caller, |ssi| cx.roster.identity(ssi));
        let role = request.to.map_or(Some(Role::Group), |ssi| cx.role(ssi));
        if request.priority > Priority::EMERGENCY || request.crv > Crv::MAX {
            return Err("the priority must be 0 to 15, and the retention value 0 to 3");
        } else if request.cell.is_some_and(|cell| !cx.channels.in_service(cell)) {
            return Err("that cell is not in service");
        } else if request.seconds.is_some_and(|seconds| !(seconds > 0.0 && seconds.is_finite())) {
            return Err("the length must be above 0 seconds");
        } else if called.mni != cx.home() || role.is_none() {
            return Err("that is neither a subscriber nor a group of this network");
        } else if !is_filler && self.of_group(called).is_some() {
            return Err("that group is already in a call");
        }
        let is_group = role == Some(Role::Group);
        let service =
            BasicService::speech(if is_group { Communication::Group } else { Communication::Individual });
        let terms = Terms {
            caller,
            called,
            service,
            duplex: false,
            hook: !is_group,
            caller_first: is_filler,
            requested: request.priority,
            priority: request.priority,
            crv: [
                request.crv,
                priority::retention(cx.directory.service_profile(called, service.service()), None),
            ],
            area: None,
            important: Vec::new(),
        };
        let mut call = self.draft(cx, terms, cx.now).ok_or(Refusal::NO_IDENTIFIER.1)?;
        call.group = request.to.filter(|_| is_group);
        let of_members = call.group.and_then(|group| cx.roster.cells(group).first().copied());
        let cell = is_group.then(|| request.cell.or(of_members).unwrap_or_default());
        call.held = Some(Held { cell, seconds: request.seconds });
        let call = self.insert(cx, call);
        let id = call.id;
        if is_group {
            call.admit(cx);
        } else {
            self.route(cx, id, None);
        }
        Ok(id)
    }
}
