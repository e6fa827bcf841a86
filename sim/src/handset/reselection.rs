//! Neighbour broadcasts and changes of cell (18.3.4.7).
//!
//! A scenario's `move` stands for the measurements: it says that the new cell has been found better.

use std::sync::Arc;

use clearway_air::codec::Element;
use clearway_air::{Mni, Sdu, SlotTime};
use clearway_cmce::pdu::CmceDownlink;
use clearway_mobility::pdu::{
    ChannelCommand, DNwrkBroadcast, FailCause, MleDownlink, MleUplink, MmDownlink, Neighbour, UPrepare,
};
use clearway_sdr_config::Carrier;

use super::layer2::{Arrival, Purpose, Report, Stealing, Verdict};
use super::mobility::Place;
use super::options::Reselection;
use super::{Handset, Power, Site};
use crate::event::Seen;

const T370: f64 = 5.0;
const PRIORITY: u8 = 6;

#[derive(Debug)]
struct Change {
    to: Arc<Site>,
    by: &'static str,
    /// T370, or the time by which the acknowledgement of D-NEW-CELL must have left.
    until: SlotTime,
    stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Announced {
        delivered: bool,
    },
    Leaving,
    /// It follows an allocation to this place.
    Following(Place),
}

#[derive(Debug, Default)]
pub(super) struct Neighbourhood {
    neighbours: Vec<Neighbour>,
    change: Option<Change>,
    /// Where it was when the link broke.
    pub left: Option<Place>,
    /// The serving cell has no system-wide services.
    pub isolated: bool,
    has_time: bool,
    must_register: bool,
}

impl Neighbourhood {
    pub fn target(&self) -> Option<&Arc<Site>> {
        self.change.as_ref().map(|change| &change.to)
    }
}

impl Handset {
    pub fn move_to(&mut self, site: Arc<Site>, abrupt: bool, now: SlotTime) {
        self.journal.now = now;
        self.site = site.clone();
        if self.power != Power::On || site == self.layer2.site {
            self.lost_serving_cell = false;
            return;
        }
        let option = self.codeplug.options.reselection;
        if abrupt && self.layer2.broadcasts.is_camped() {
            self.lost_serving_cell = true;
        } else if !self.calls.has_active() {
            self.change_cell(site, "undeclared");
        } else if option == Reselection::Unannounced || !self.calls.announces() || !self.is_open() {
            self.change_cell(site, "unannounced");
        } else {
            self.announce(site, option);
        }
        self.settle();
    }

    /// The broadcast entry for `site`, and the place that it names.
    fn neighbour(&self, site: &Site) -> Option<(Neighbour, Place)> {
        let (here, (band, offset)) = (self.place(), self.layer2.broadcasts.band_and_offset());
        let found = self.mle.neighbours.iter().find(|cell| {
            let (band, offset) = cell.carrier_extension.map_or((band, offset), |e| (e.band, e.offset));
            site.carriers.first() == Some(&Carrier::downlink_of(band, cell.main_carrier, offset))
        })?;
        let mni = Mni { mcc: found.mcc.unwrap_or(here.mni.mcc), mnc: found.mnc.unwrap_or(here.mni.mnc) };
        Some((*found, Place { mni, la: found.la.unwrap_or(here.la) }))
    }

    /// 18.3.4.7.4 and 18.3.4.7.5.
    fn announce(&mut self, to: Arc<Site>, option: Reselection) {
        let known = self.neighbour(&to).filter(|(cell, _)| option != Reselection::Type3 && !cell.expedited);
        let mut prepare = UPrepare { cell_id: known.map(|(cell, _)| cell.cell_id), sdu: Sdu::new() };
        if let Some((cell, place)) = known
            && option == Reselection::Forward
            && cell.forward_registration
            && place.mni == self.network()
            && !self.mm.covers(place)
        {
            let demand = self.begin_update(clearway_mobility::pdu::UpdateType::RestorationRoaming, place);
            prepare.sdu = demand.encode().unwrap_or_default();
        }
        self.layer2.next_site = Some(to.clone());
        let by = if known.is_some() { "type 2" } else { "type 3" };
        self.mle.change =
            Some(Change { to, by, until: self.after(T370), stage: Stage::Announced { delivered: false } });
        self.send(&MleUplink::from(prepare), Purpose::Prepare, PRIORITY, Stealing::Once);
    }

    pub(super) fn prepare_report(&mut self, report: Report) {
        match (report, &mut self.mle.change) {
            (Report::Acknowledged, Some(Change { stage: Stage::Announced { delivered }, .. })) => {
                *delivered = true
            }
            (Report::Failed, Some(change)) if matches!(change.stage, Stage::Announced { .. }) => {
                change.stage = Stage::Leaving
            }
            _ => {}
        }
    }

    pub(super) fn advance_cell_change(&mut self) {
        let Some(change) = &self.mle.change else { return };
        let expired = self.journal.now >= change.until;
        match change.stage {
            Stage::Following(place) if self.layer2.site == change.to => {
                self.layer2.broadcasts.assume(place.mni, place.la);
                self.mle = Neighbourhood::default();
                self.journal.note(Seen::Moved { cell: self.cell_name(), by: "type 1" });
                return self.handed_over();
            }
            Stage::Following(_) => {
                self.journal.breach("H7", "D-NEW-CELL says to follow an allocation, and has none")
            }
            // The acknowledgement of D-NEW-CELL goes first, if the old cell gives it a chance.
            Stage::Leaving
                if expired || self.layer2.link.is_idle() && !self.layer2.is_sending(self.journal.now) => {}
            Stage::Announced { delivered } if expired => {
                if delivered {
                    self.journal.breach_unless_lost("H6", "U-PREPARE got no answer within T370");
                }
            }
            Stage::Leaving | Stage::Announced { .. } => return,
        }
        if let Some(Change { to, by, .. }) = self.mle.change.take() {
            self.change_cell(to, by);
        }
    }

    fn change_cell(&mut self, to: Arc<Site>, by: &'static str) {
        self.journal.note(Seen::Moved { cell: to.name.clone(), by });
        self.break_link(to);
    }

    pub(super) fn link_failed(&mut self) {
        self.journal.note(Seen::LinkFailed { cell: self.cell_name() });
        self.break_link(self.site.clone());
        if self.codeplug.options.forgets_calls {
            self.forget_calls();
            self.mle.must_register = true;
        }
    }

    fn break_link(&mut self, to: Arc<Site>) {
        let left = self.mle.left.or(self.layer2.broadcasts.is_camped().then(|| self.place()));
        self.mle = Neighbourhood { left, isolated: self.mle.isolated, ..Neighbourhood::default() };
        self.break_calls();
        self.lost_serving_cell = false;
        self.layer2.search(to);
        self.layer2.groups.clear();
        self.take_reports();
    }

    pub(super) fn camped(&mut self) {
        // Its groups' addresses are those of the network that it is registered in (16.8.7).
        if self.mm.network == Some(self.network()) {
            self.sync_addresses();
        }
        let must = std::mem::take(&mut self.mle.must_register);
        self.register_if_needed(must);
    }

    pub(super) fn take_mle(&mut self, pdu: MleDownlink, arrival: &Arrival) -> Verdict {
        match pdu {
            MleDownlink::Broadcast(broadcast) => self.take_network_broadcast(broadcast),
            MleDownlink::NewCell(new_cell) => return self.take_new_cell(new_cell.command, &new_cell.sdu),
            MleDownlink::PrepareFail(fail) => {
                let Some(change) = self.mle.change.as_mut() else { return Verdict::Ignore };
                if change.by == "type 3" {
                    self.journal.breach("H6", "D-PREPARE-FAIL answers a type 3 announcement");
                } else if fail.cause == FailCause::TypeNotSupported {
                    self.journal
                        .breach("H4", "a network that lists neighbours refuses announced reselection");
                }
                // The user is on the way there all the same.
                (change.stage, change.by, change.until) = (Stage::Leaving, "unannounced", self.journal.now);
                self.take_carried_mm(&fail.sdu);
            }
            MleDownlink::RestoreAck(ack) => match self.strictly(ack.sdu.reader()) {
                Some(restore @ CmceDownlink::Restore(_)) => return self.take_cmce(restore, arrival),
                _ => self.journal.breach("H9", "D-RESTORE-ACK does not hold D-CALL RESTORE"),
            },
            MleDownlink::RestoreFail(_) => self.restoration_failed("restoration refused"),
            _ => {}
        }
        Verdict::Accept
    }

    fn take_carried_mm(&mut self, sdu: &Sdu) {
        if let Some(pdu) = (!sdu.is_empty()).then(|| self.strictly::<MmDownlink>(sdu.reader())).flatten() {
            self.take_mm(pdu, false);
        }
    }

    fn take_new_cell(&mut self, command: ChannelCommand, sdu: &Sdu) -> Verdict {
        let Some(to) = self.mle.target().cloned() else { return Verdict::Ignore };
        self.cancel(Purpose::Prepare);
        self.take_carried_mm(sdu);
        let place = self.neighbour(&to).map_or(self.place(), |(_, place)| place);
        let (stage, patience) = match command {
            ChannelCommand::Wait => (Stage::Announced { delivered: true }, T370),
            ChannelCommand::ChangeNow => (Stage::Leaving, 0.25),
            ChannelCommand::FollowAllocation => (Stage::Following(place), 0.0),
        };
        if command == ChannelCommand::FollowAllocation && !self.mm.covers(place) {
            self.journal.breach("H7", "a seamless change to a cell in which the handset is not registered");
        }
        let until = self.after(patience);
        if let Some(change) = &mut self.mle.change {
            (change.stage, change.until) = (stage, until);
        }
        Verdict::Accept
    }

    fn take_network_broadcast(&mut self, broadcast: DNwrkBroadcast) {
        // A handset looks for this PDU only where D-MLE-SYNC announces it (18.5.19).
        if self.layer2.broadcasts.sync.is_none_or(|sync| sync.neighbour_broadcast & 2 == 0) {
            return self
                .journal
                .breach("H1", "D-NWRK-BROADCAST is sent, but D-MLE-SYNC does not announce it");
        }
        // Some drop it without a count of neighbours.
        let Some(neighbours) = broadcast.neighbours else { return };
        for cell in neighbours {
            if cell.cell_id == 0 {
                self.journal.breach("H1", "a neighbour has the identifier 0");
            }
            self.mle.neighbours.retain(|known| known.cell_id != cell.cell_id);
            self.mle.neighbours.push(cell);
        }
        if let Some(time) = broadcast.time.filter(|_| !std::mem::replace(&mut self.mle.has_time, true)) {
            let offset = time.offset as i8 * if time.behind_utc { -1 } else { 1 };
            self.journal.note(Seen::Time {
                utc_time: time.utc_time,
                offset,
                year: 2000 + u16::from(time.year),
            });
        }
    }
}
