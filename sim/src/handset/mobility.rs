//! Registration, migration and energy economy (16.4, 16.7).

use clearway_air::sap::Address;
use clearway_air::{Mni, SlotTime};
use clearway_mobility::pdu::{
    AcceptType, ClassOfMs, DLocationUpdateAccept, DLocationUpdateReject, EnergySaving, EnergySavingStep,
    MmDownlink, MmUplink, RejectCause, ServiceDetails, UItsiDetach, ULocationUpdateDemand, UMmStatus,
    UpdateType,
};
use rand::Rng;

use super::layer2::{Purpose, Report, Sleep, Stealing, Verdict};
use super::{Handset, Power};
use crate::event::Seen;

const T351: f64 = 10.0;
const T352: f64 = 30.0;
/// N351.
const SYSTEM_REJECTIONS: u8 = 4;
const PRIORITY: u8 = 3;
/// For an update that a call waits on, and for a detach.
const HIGH_PRIORITY: u8 = 6;

/// A location area of some network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub mni: Mni,
    pub la: u16,
}

#[derive(Debug)]
struct Pending {
    kind: UpdateType,
    place: Place,
    /// T351.
    until: SlotTime,
    delivered: bool,
}

#[derive(Debug, Default)]
pub(super) struct Registration {
    /// The registered area; empty if it is not registered.
    area: Vec<Place>,
    /// The network that last accepted it.
    pub network: Option<Mni>,
    temporary: bool,
    wanted: Option<UpdateType>,
    pending: Option<Pending>,
    pub not_before: SlotTime,
    /// The LA timer.
    periodic_at: Option<SlotTime>,
    /// T352.
    energy_answer_due: Option<SlotTime>,
    system_rejections: u8,
    barred: Vec<Place>,
}

impl Registration {
    /// It counts as unregistered during any update but a periodic one (16.4.0).
    pub fn is_registered(&self) -> bool {
        let updating = self.wanted.or(self.pending.as_ref().map(|pending| pending.kind));
        !self.area.is_empty() && updating.is_none_or(|kind| kind == UpdateType::Periodic)
    }

    /// Since it was switched on.
    pub fn has_registered(&self) -> bool {
        self.network.is_some()
    }

    pub fn covers(&self, place: Place) -> bool {
        self.area.contains(&place) && !self.temporary
    }

    pub fn want(&mut self, kind: UpdateType) {
        self.wanted = Some(kind);
    }

    pub fn is_updating(&self) -> bool {
        self.pending.is_some() || self.wanted.is_some()
    }
}

fn name(kind: AcceptType) -> &'static str {
    match kind {
        AcceptType::Roaming => "roaming",
        AcceptType::Temporary => "temporary",
        AcceptType::Periodic => "periodic",
        AcceptType::ItsiAttach => "attach",
        AcceptType::RestorationRoaming => "restoration",
        AcceptType::Migrating => "migrating",
        AcceptType::Demand => "demand",
        AcceptType::DisabledMs => "disabled",
    }
}

impl Handset {
    pub(super) fn place(&self) -> Place {
        Place { mni: self.network(), la: self.layer2.broadcasts.system.map_or(0, |system| system.la) }
    }

    /// The update that arriving at `place` calls for (16.4.1.0, 16.4.2).
    pub(super) fn update_for(&self, place: Place) -> UpdateType {
        let migrating = place.mni != self.mm.network.unwrap_or(self.home());
        match (migrating, self.calls.is_restoring()) {
            (true, false) => UpdateType::Migrating,
            (true, true) => UpdateType::RestorationMigrating,
            _ if self.mm.network.is_none() => UpdateType::ItsiAttach,
            (false, false) => UpdateType::Roaming,
            (false, true) => UpdateType::RestorationRoaming,
        }
    }

    /// Decides whether the cell that it has just camped on needs a registration (18.3.4.7.1a).
    pub(super) fn register_if_needed(&mut self, must: bool) {
        let place = self.place();
        let services = self.layer2.broadcasts.system.unwrap_or_default().service_details;
        let interrupted = self.mm.pending.take().is_some() || self.mm.wanted.is_some();
        let was_cut_off =
            std::mem::replace(&mut self.mle.isolated, !services.has(ServiceDetails::SYSTEM_WIDE_SERVICES));
        if must || interrupted || was_cut_off || self.mle.isolated || !self.mm.covers(place) {
            self.mm.want(self.update_for(place));
        } else {
            self.journal.note(Seen::Camped { cell: self.cell_name() });
        }
    }

    pub(super) fn update_by_hand(&mut self, periodic: bool) {
        if self.mm.is_registered() {
            self.mm.want(if periodic { UpdateType::Periodic } else { UpdateType::Roaming });
        }
    }

    pub(super) fn advance_registration(&mut self) {
        let ready = self.power == Power::On
            && self.mm.wanted.is_some()
            && self.mm.pending.is_none()
            && self.journal.now >= self.mm.not_before
            && self.layer2.broadcasts.is_camped()
            && self.layer2.next_address.is_none()
            && self.mm.system_rejections < SYSTEM_REJECTIONS
            && !self.mm.barred.contains(&self.place());
        let Some(kind) = self.mm.wanted.take_if(|_| ready) else { return };
        if kind.is_migrating() {
            let abroad = self.network() != self.home();
            self.layer2.address = if abroad { Address::Ussi(self.issi()) } else { self.issi().into() };
        }
        let demand = self.begin_update(kind, self.place());
        let priority = if self.calls.is_empty() { PRIORITY } else { HIGH_PRIORITY };
        self.send(&demand, Purpose::Update, priority, Stealing::Once);
    }

    /// Forms the demand and starts T351.
    pub(super) fn begin_update(&mut self, kind: UpdateType, place: Place) -> MmUplink {
        self.mm.pending = Some(Pending { kind, place, until: self.after(T351), delivered: false });
        let mut demand = ULocationUpdateDemand { update_type: kind, ..Default::default() };
        let names_itself = kind == UpdateType::Demand || kind.is_migrating();
        demand.address_extension = names_itself.then_some(self.home());
        if kind.is_migrating() && place.mni != self.home() {
            // The rest follows under the visitor's alias (16.4.1.1 b).
            return demand.into();
        }
        demand.ssi = (kind == UpdateType::Demand).then_some(self.issi());
        let whole = names_itself || kind == UpdateType::ItsiAttach;
        if whole {
            let always = ClassOfMs::VOICE | ClassOfMs::CIRCUIT_DATA | ClassOfMs::NO_END_TO_END_ENCRYPTION;
            demand.class_of_ms = Some(ClassOfMs(always | ClassOfMs::CLCH_ON_CARRIER_CHANGE));
            demand.energy_saving_mode = self.codeplug.options.energy_saving;
        }
        self.add_groups_to(&mut demand, whole, place.mni);
        demand.into()
    }

    pub(super) fn mm_report(&mut self, purpose: Purpose, report: Report) {
        match (purpose, report, &mut self.mm.pending) {
            (Purpose::Detach, Report::Acknowledged | Report::Failed, _) => self.switch_off(),
            (Purpose::Update, Report::Acknowledged, Some(pending)) => pending.delivered = true,
            (Purpose::Update, Report::Failed, Some(_)) => self.retry_update(0.5),
            _ => {}
        }
    }

    /// Gives up the pending update, and tries again after `seconds` to four times that.
    pub(super) fn retry_update(&mut self, seconds: f64) {
        let Some(pending) = self.mm.pending.take() else { return };
        self.cancel(Purpose::Update);
        self.groups.forget_request();
        let migration_begun =
            pending.kind == UpdateType::Demand && self.mm.network != Some(pending.place.mni);
        self.mm.want(if migration_begun { self.update_for(self.place()) } else { pending.kind });
        let pause = self.rng.random_range(seconds..4.0 * seconds);
        self.mm.not_before = self.after(pause);
    }

    pub(super) fn registration_timers(&mut self) {
        let now = self.journal.now;
        if let Some(pending) = self.mm.pending.as_ref().filter(|pending| now >= pending.until) {
            if pending.delivered {
                self.journal.breach_unless_lost("R1", "a location update got no answer within T351");
            }
            self.retry_update(0.5);
        }
        if self.mm.energy_answer_due.take_if(|due| now >= *due).is_some() {
            self.journal.breach_unless_lost("R7", "a request for energy saving got no answer within T352");
        }
        if self.mm.periodic_at.take_if(|due| now >= *due).is_some() && !self.mm.is_updating() {
            self.mm.want(UpdateType::Periodic);
        }
    }

    pub(super) fn power_off(&mut self) {
        let services = self.layer2.broadcasts.system.unwrap_or_default().service_details;
        if !(self.is_open() && services.has(ServiceDetails::DEREGISTRATION)) {
            return self.switch_off();
        }
        self.calls = Default::default();
        self.power = Power::Detaching(self.after(2.0));
        let detach = UItsiDetach { address_extension: Some(self.home()), ..Default::default() };
        self.send(&MmUplink::from(detach), Purpose::Detach, HIGH_PRIORITY, Stealing::Once);
    }

    pub(super) fn take_mm(&mut self, pdu: MmDownlink, to_group: bool) -> Verdict {
        let for_us = |extension: Option<Mni>| extension.is_none_or(|mni| mni == self.home());
        match pdu {
            MmDownlink::Command(command) if for_us(command.address_extension) => {
                self.commanded(command.group_report)
            }
            MmDownlink::AttachDetach(order) => self.take_group_order(&order, to_group),
            _ if to_group => self.journal.breach("R1", format!("{} was sent to a group", pdu.name())),
            MmDownlink::Accept(accept) => self.accepted(&accept),
            MmDownlink::Reject(reject) if for_us(reject.address_extension) => self.rejected(&reject),
            MmDownlink::Proceeding(proceeding)
                if for_us(Some(proceeding.address_extension))
                    && self.mm.pending.as_ref().is_some_and(|pending| pending.kind.is_migrating()) =>
            {
                self.mm.pending = None;
                self.cancel(Purpose::Update);
                self.layer2.next_address = Some(proceeding.ssi.into());
                self.mm.want(UpdateType::Demand);
            }
            MmDownlink::AttachDetachAck(ack) => self.take_group_answer(ack.all_accepted, &ack.groups),
            MmDownlink::Status(status) => self.take_energy_saving(status.energy_saving),
            MmDownlink::NotSupported(refusal) => {
                self.journal.note(Seen::Unsupported { what: format!("MM PDU {}", refusal.refused_type) });
            }
            _ => {}
        }
        Verdict::Accept
    }

    /// 16.4.3. A registration that is under way goes on (16.4.4).
    fn commanded(&mut self, group_report: bool) {
        self.journal.note(Seen::Commanded {});
        if self.mm.pending.is_some() {
            return;
        }
        if self.codeplug.options.roams_when_commanded {
            return self.mm.want(UpdateType::Roaming);
        }
        self.groups.reporting = group_report;
        self.mm.want(UpdateType::Demand);
    }

    fn accepted(&mut self, accept: &DLocationUpdateAccept) {
        // The link may deliver a PDU twice.
        let Some(Pending { kind, place, .. }) = self.mm.pending.take() else { return };
        self.cancel(Purpose::Update);
        let ends_migration = kind == UpdateType::Demand && self.mm.network != Some(place.mni);
        let allowed = [kind.accepted(), AcceptType::Temporary];
        if !(allowed.contains(&accept.update_type)
            || ends_migration && accept.update_type == AcceptType::Migrating)
        {
            let detail = format!("a {kind:?} update was accepted as {:?}", accept.update_type);
            self.journal.breach_unless_lost("R2", detail);
        }
        if matches!(self.layer2.address, Address::Ussi(_)) {
            self.journal.breach("R19", "a visitor was accepted without an alias");
        }
        self.layer2.next_address = accept.ssi.map(Address::Ssi).filter(|alias| *alias != self.layer2.address);
        let listed = accept.registered_area.iter().map(|area| Place {
            mni: Mni { mcc: area.lacc.unwrap_or(place.mni.mcc), mnc: area.lanc.unwrap_or(place.mni.mnc) },
            la: area.la,
        });
        self.mm.area = listed.collect();
        if !self.mm.area.contains(&place) {
            if !self.mm.area.is_empty() {
                self.journal.breach("R9", "the registered area leaves out the current location area");
            }
            self.mm.area.push(place);
        }
        let timer = accept
            .registered_area
            .iter()
            .find(|area| area.la == place.la)
            .and_then(|area| area.la_timer.seconds());
        self.mm.periodic_at =
            timer.filter(|_| !self.codeplug.options.ignores_periodic_timer).map(|timer| self.after(timer));
        (self.mm.network, self.mm.system_rejections) = (Some(place.mni), 0);
        self.mm.temporary = accept.update_type == AcceptType::Temporary;
        let cell = self.mle.target().unwrap_or(&self.layer2.site).name.clone();
        let address = accept.ssi.unwrap_or(self.layer2.address.ssi());
        self.journal.note(Seen::Registered { cell, update: name(accept.update_type), address });
        self.take_groups_from(accept);
        let asked = self
            .codeplug
            .options
            .energy_saving
            .filter(|_| matches!(kind, UpdateType::ItsiAttach | UpdateType::Demand));
        self.mm.energy_answer_due = asked.map(|_| self.after(T352));
        if let Some(answer) = accept.energy_saving {
            self.take_energy_saving(answer);
        }
        if let Some(mode) = asked.filter(|_| self.codeplug.options.repeats_energy_request) {
            let status = UMmStatus {
                status: EnergySavingStep::Request,
                energy_saving_mode: mode,
                ..Default::default()
            };
            self.mm.energy_answer_due = Some(self.after(T352));
            self.send(&MmUplink::from(status), Purpose::Other, 1, Stealing::No);
        }
    }

    fn take_energy_saving(&mut self, EnergySaving { mode, frame, multiframe }: EnergySaving) {
        self.mm.energy_answer_due = None;
        let has_start = (1..=18).contains(&frame) && (1..=60).contains(&multiframe);
        if mode != 0 && !has_start {
            self.journal.breach("M57", "energy economy was granted without a valid start point");
        }
        self.layer2.sleep = (mode != 0 && has_start).then_some(Sleep { group: mode, frame, multiframe });
        self.journal.note(Seen::EnergySaving { mode });
    }

    /// 16.4.1.1.
    fn rejected(&mut self, reject: &DLocationUpdateReject) {
        let Some(place) = self.mm.pending.as_ref().map(|pending| pending.place) else { return };
        self.journal.note(Seen::Rejected { cell: self.cell_name(), cause: reject.cause.0 });
        if matches!(reject.cause.0, 0 | 17 | 22..) {
            self.journal.breach("R10", format!("the reject cause {} is reserved", reject.cause.0));
        }
        if reject.cause == RejectCause::FORWARD_REGISTRATION_FAILURE {
            return self.retry_update(0.01);
        }
        self.mm.area.clear();
        if reject.cause.is_system_rejection() {
            self.mm.system_rejections += 1;
        } else if matches!(reject.cause.0, 3 | 4 | 8 | 11) {
            self.mm.barred.push(place);
        }
        self.retry_update(3.0);
    }
}
