//! Why a set-up does not become a call.

use clearway_air::{Priority, Tsi};

use crate::cc::release::Release;
use crate::context::Cx;
use crate::directory::Role;
use crate::events::{Alarm, Event};
use crate::pdu::Cause;
use crate::terms::Terms;

#[derive(Debug, Clone, Copy)]
pub(super) struct Refusal {
    /// For the caller.
    pub release: Release,
    /// For the operator.
    pub reason: &'static str,
}

impl Refusal {
    pub const NO_IDENTIFIER: Self = Self::new(Cause::CONGESTION, "there is no call identifier left");
    pub const UNLINKED: Self = Self::new(Cause::UNREACHABLE, "there is no link to the called network");
    pub const CALLER_OUTSIDE: Self =
        Self { release: Release::OUTSIDE_AREA, reason: "the caller is outside the selected area" };
    pub const IMPORTANT_USER_OUTSIDE: Self =
        Self { release: Release::OUTSIDE_AREA, reason: "an important user is outside the selected area" };

    pub const fn new(cause: Cause, reason: &'static str) -> Self {
        Self { release: Release::because(cause), reason }
    }

    /// Tells the operator. An emergency raises its alarm although it has no call.
    pub fn report(self, cx: &mut Cx, terms: &Terms) {
        let Terms { caller, called, requested, .. } = *terms;
        cx.emit(Event::CallRefused { caller, called, cause: self.release.cause, reason: self.reason.into() });
        if requested == Priority::EMERGENCY {
            cx.emit(Event::Alarm { alarm: Alarm::EmergencyCall, user: caller, call: None });
        }
    }
}

/// Checks that one of our addresses can be called as `role`. An endpoint says that for itself.
pub(super) fn check_role(cx: &Cx, called: Tsi, role: Role) -> Result<(), Refusal> {
    if called.mni != cx.home() || cx.endpoint_at(called).is_some() {
        return Ok(());
    }
    match cx.role(called.ssi) {
        Some(found) if found != role => {
            Err(Refusal::new(Cause::INCOMPATIBLE, "a group was called as a subscriber, or the reverse"))
        }
        None if !cx.settings.admit_all => {
            Err(Refusal::new(Cause::UNKNOWN_IDENTITY, "the called identity is not listed"))
        }
        _ => Ok(()),
    }
}
