//! An endpoint's part in one call.

use clearway_air::{CallId, CellId, Tsi};

use crate::context::Cx;
use crate::endpoint::{Action, Dial, EndpointId, Notice, Turn};
use crate::terms::{Side, Talker};

#[derive(Debug, Clone, Copy)]
pub(in crate::cc) struct EndpointParty {
    id: EndpointId,
    identity: Tsi,
    side: Side,
    anchor: Option<CellId>,
}

impl EndpointParty {
    pub fn calling(dial: &Dial) -> Self {
        Self { id: dial.endpoint, identity: dial.terms.caller, side: Side::Caller, anchor: dial.anchor }
    }

    pub fn called(id: EndpointId, identity: Tsi) -> Self {
        Self { id, identity, side: Side::Called, anchor: None }
    }

    pub fn id(self) -> EndpointId {
        self.id
    }

    pub fn identity(self) -> Tsi {
        self.identity
    }

    pub fn side(self) -> Side {
        self.side
    }

    /// A cell in which the call takes a channel even if it has no member there.
    pub fn anchor(self) -> Option<CellId> {
        self.anchor
    }

    pub fn lose_cell(&mut self, cell: CellId) {
        self.anchor.take_if(|anchor| *anchor == cell);
    }

    pub fn tell(self, cx: &mut Cx, call: CallId, notice: Notice) -> Option<Action> {
        cx.endpoints.get(self.id).notice(call, notice, cx.now)
    }

    pub fn tell_floor(self, cx: &mut Cx, call: CallId, talker: Option<Talker>) -> Option<Action> {
        let turn = match talker {
            Some(talker) if talker.user == self.identity => Turn::Own,
            Some(_) => Turn::Another,
            None => Turn::Nobody,
        };
        self.tell(cx, call, Notice::Floor(turn))
    }
}
