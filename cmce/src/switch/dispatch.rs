//! Hands each uplink call PDU to its call, and refuses those that have none.

use clearway_air::{CallId, Location, SlotTime};

use super::Switch;
use crate::call::floor::Ending;
use crate::call::{Entry, Release, User, refuse_restoration};
use crate::context::Cx;
use crate::events::{Event, Phase};
use crate::pdu::{Cause, CmceUplink, UCallRestore};
use crate::peer::Offer;
use crate::ss::{refusals, requested_crv};

const MOST_EARLY_RESTORATIONS: usize = 256;

impl Switch {
    /// `slot` is the one in which the PDU was on the air.
    pub fn handle_pdu(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink, slot: SlotTime) {
        let id = match (pdu, pdu.call_id()) {
            (CmceUplink::Setup(setup), _) => self.setup(cx, user, setup, slot),
            (_, Some(named)) => self.dispatch(cx, user, pdu, named),
            _ => None,
        };
        if let Some(call) = id {
            // What cannot be read is refused within its call (EN 300 392-9, 7.2.1).
            self.live(call)
                .into_iter()
                .for_each(|call| call.send_facilities(cx, user, refusals(pdu.facilities())));
            cx.emit(Event::Signal {
                call,
                pdu: pdu.name().into(),
                uplink: true,
                party: user.ssi,
                place: user.place,
                slot,
            });
        }
    }

    /// The call that `user` may speak of under this identifier.
    fn call_for(&self, cx: &Cx, user: User, named: CallId) -> Option<CallId> {
        if named == CallId::DUMMY {
            let is_waiting = |call: &&crate::call::Call| {
                call.member(user.tsi).is_some_and(|m| {
                    m.entry.or(m.unconfirmed.map(|sent| sent.entry)) == Some(Entry::Connect) || !m.identified
                })
            };
            return self.memberships(user.tsi).find(is_waiting).map(|call| call.id);
        }
        let call = self.calls.get(&named).filter(|call| call.phase != Phase::Ended)?;
        let on_its_channel =
            call.group.is_some() && call.legs.iter().any(|leg| leg.open && leg.place == user.place);
        let attached = || call.group.is_some_and(|group| cx.roster.groups(user.ssi).contains(&group));
        let is_registered = matches!(cx.roster.locate(user.tsi), Location::Here { .. });
        let belongs = call.member(user.tsi).is_some() || (on_its_channel && is_registered) || attached();
        (belongs && (call.is_individual() || call.admits(cx, user.tsi, user.place.cell))).then_some(named)
    }

    fn dispatch(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink, named: CallId) -> Option<CallId> {
        let Some(id) = self.call_for(cx, user, named) else {
            match pdu {
                CmceUplink::Release(_) => {}
                CmceUplink::Disconnect(disconnect) => {
                    Release::because(disconnect.cause).send(cx, user, named)
                }
                _ => Release::because(Cause::INVALID_CALL_ID).send(cx, user, named),
            }
            return None;
        };
        // A called user frees itself for a pre-emptor by leaving its old call (C25), or just answers.
        let preemptor = self
            .memberships(user.tsi)
            .find(|call| call.displaces == Some(id) && !call.is_up())
            .map(|call| call.id);
        let call = self.live(id)?;
        let is_called = call.terms.called == user.tsi;
        if let Some(member) = call.member_mut(user.tsi) {
            // A PDU under the dummy identifier has crossed the one that gave the real one.
            (member.identified, member.unconfirmed) =
                (named == id, member.unconfirmed.filter(|_| named != id));
            if member.entry.is_some() {
                member.user = user;
            }
        }
        if let Some(crv) = requested_crv(pdu.facilities()) {
            call.request_crv(cx, user, crv);
        }
        let service = call.terms.service;
        match pdu {
            CmceUplink::Alert(alert) if is_called => {
                call.alerted(
                    cx,
                    Offer {
                        hook: true,
                        duplex: alert.duplex,
                        service: alert.basic_service.unwrap_or(service),
                    },
                );
            }
            CmceUplink::Connect(connect) if is_called => {
                let offer = Offer {
                    hook: connect.hook,
                    duplex: connect.duplex,
                    service: connect.basic_service.unwrap_or(service),
                };
                if let Some(old) = call.displaces.take() {
                    self.displace(cx, user.tsi, old, id, true);
                }
                self.leave_all(cx, user.tsi, Some(id), Cause::USER_REQUEST);
                self.live(id)?.answered(cx, user, offer);
            }
            CmceUplink::Disconnect(disconnect) => match preemptor {
                Some(by) => {
                    // It waits for this before it answers (14.5.2.3.1). The group's call goes on.
                    if call.group.is_some() {
                        Release::preempted(by).send(cx, user, id);
                    }
                    self.live(by)?.displaces = None;
                    self.displace(cx, user.tsi, id, by, true);
                }
                None => call.disconnect(cx, user, Release::because(disconnect.cause)),
            },
            CmceUplink::Release(release) => call.leave(cx, user.tsi, Release::because(release.cause)),
            CmceUplink::TxDemand(demand) => call.tx_demand(cx, user, demand),
            CmceUplink::TxCeased(_) => call.cease(cx, user.tsi, Ending::Ceased),
            CmceUplink::Info(info) => {
                if info.poll_response {
                    call.polled(cx, user.tsi);
                }
                if info.modify.is_some() {
                    call.refuse_modification(cx, user);
                }
                if let Some(digits) = info.dtmf {
                    call.dtmf(cx, Some(user.tsi), None, digits);
                }
            }
            _ => {}
        }
        Some(id)
    }

    /// U-CALL RESTORE. A group's call is found by the group, since the identifier may be another
    /// network's; if that group is foreign, its home has until `until` to extend the call to us.
    pub fn restore(&mut self, cx: &mut Cx, user: User, pdu: UCallRestore, until: SlotTime) {
        let other = pdu
            .other
            .tsi(cx.home())
            .map(|tsi| if tsi.mni == cx.home() { cx.roster.identity(tsi.ssi) } else { tsi });
        let of_group = other.and_then(|group| self.by_group.get(&group)).copied();
        let id =
            of_group.or(Some(pdu.call_id).filter(|&id| self.memberships(user.tsi).any(|call| call.id == id)));
        let is_up = id.and_then(|id| self.live(id)).is_some_and(|call| call.phase == Phase::Active);
        let may_come = other
            .is_some_and(|group| cx.peers.contains_key(&group.mni) && cx.roster.address(group).is_some());
        if !is_up && may_come && cx.now < until && self.early_restorations.len() < MOST_EARLY_RESTORATIONS {
            self.early_restorations.push((user, pdu, until));
        } else if !id.and_then(|id| self.live(id)).is_some_and(|call| call.restore(cx, user, &pdu)) {
            refuse_restoration(cx, user);
        }
    }
}
