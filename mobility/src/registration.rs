//! Registration and de-registration (16.4, 16.6).

use clearway_air::codec::Number;
use clearway_air::sap::Address;
use clearway_air::{BitReader, Channel, Roster, Ssi, Tsi};

use crate::entity::{Event, Mobility, Sender, Subscriptions};
use crate::pdu::{
    DLocationUpdateAccept, DLocationUpdateReject, EnergySaving, GroupLocationAccept, LaTimer, MmDownlink,
    MmUplink, RegisteredArea, RejectCause, Scch, ULocationUpdateDemand, UpdateType,
};
use crate::register::Registration;
use crate::supervision::may_be_alias;

/// Attachments that outlast a power cycle, and those that a handset assumes unless told (16.10.16).
const LIFETIME_UNLIMITED: u8 = 0;
const LIFETIME_DEFAULT: u8 = 1;

impl Mobility {
    pub(crate) fn location_update(
        &mut self,
        sender: Sender,
        demand: &ULocationUpdateDemand,
        subscriptions: &dyn Subscriptions,
    ) {
        let ssi = sender.address.ssi();
        let known = self.register.identity(ssi);
        let handset = match (demand.address_extension, sender.address) {
            (Some(mni), _) if mni != self.settings.mni => Tsi { mni, ssi: demand.ssi.unwrap_or(known.ssi) },
            (None, Address::Ssi(_)) => known,
            _ => Tsi { mni: self.settings.mni, ssi },
        };
        let is_unnamed = demand.address_extension.is_none() && demand.update_type != UpdateType::ItsiAttach;
        let refusal = if demand.cipher_control {
            Some((
                RejectCause::NO_CIPHER_KSG,
                "it asks for air-interface encryption; program it for security class 1",
            ))
        } else if handset.mni != self.settings.mni {
            if sender.address != Address::Ssi(ssi) || known != handset {
                return self.arrive(sender, handset, demand);
            }
            None
        } else if sender.address != Address::Ssi(ssi) {
            Some((RejectCause::MIGRATION_NOT_SUPPORTED, "it migrates without naming another home network"))
        } else if is_unnamed && may_be_alias(ssi, subscriptions) && self.register.get(ssi).is_none() {
            // This cause makes it migrate afresh (16.4.1.1).
            Some((RejectCause::ITSI_UNKNOWN, "its visitor's address has been forgotten"))
        } else if !subscriptions.may_register(ssi) || known != handset {
            // A cause that bars only this location area does not count towards N351, so the handset
            // may try again by itself (R11).
            Some((
                RejectCause::LA_NOT_ALLOWED,
                "it is not a listed subscriber; add it, or set admit = \"all\"",
            ))
        } else {
            None
        };
        match refusal {
            Some((cause, reason)) => self.reject(sender, handset, demand.update_type, cause, reason),
            None => self.accept(sender, handset, demand, subscriptions),
        }
    }

    pub(crate) fn accept(
        &mut self,
        sender: Sender,
        handset: Tsi,
        demand: &ULocationUpdateDemand,
        subscriptions: &dyn Subscriptions,
    ) {
        let (ssi, kind) = (sender.address.ssi(), demand.update_type);
        let old = self.register.get(ssi).filter(|old| old.handset == handset).cloned();
        let stranger = old.is_none();
        let mut registration = old.unwrap_or_else(|| Registration::new(handset, ssi, sender.cell));
        (registration.cell, registration.present) = (sender.cell, true);
        registration.class_of_ms = demand.class_of_ms.or(registration.class_of_ms);
        // Any other update keeps the groups, with no gap (R16).
        let switched_on =
            kind == UpdateType::ItsiAttach && self.settings.group_lifetime != LIFETIME_UNLIMITED;
        if switched_on || (demand.report_complete.is_some() && demand.group_demand.is_none()) {
            registration.groups.clear();
        }
        let group_accept = demand.group_demand.as_ref().map(|asked| {
            let (all_accepted, groups) =
                self.change_groups(&mut registration, asked.replace, &asked.groups, subscriptions);
            GroupLocationAccept { all_accepted, groups, ..GroupLocationAccept::default() }
        });
        let registered_area = self.settings.periodic_update.map(|seconds| RegisteredArea {
            la_timer: LaTimer::at_most(seconds),
            la: self.settings.cells[sender.cell.index()].location_area,
            ..RegisteredArea::default()
        });
        let accept = DLocationUpdateAccept {
            update_type: kind.accepted(),
            energy_saving: demand.energy_saving_mode.map(|_| EnergySaving::default()),
            scch: self.settings.scch_information.then(Scch::default),
            default_lifetime: Some(self.settings.group_lifetime)
                .filter(|&lifetime| lifetime != LIFETIME_DEFAULT),
            registered_area: registered_area.into_iter().collect(),
            group_accept,
            ..DLocationUpdateAccept::default()
        };
        self.answer(sender, accept);
        self.replace(ssi, Some(registration), subscriptions);
        self.commands.answered(ssi);
        if handset.mni == self.settings.mni {
            self.come_home(ssi);
        }

        // A handset that still had a call would ask for service restoration, or be on its channel.
        let roaming = matches!(kind, UpdateType::Roaming | UpdateType::Migrating);
        let afresh = kind == UpdateType::ItsiAttach || (roaming && sender.channel == Channel::MCCH);
        self.emit(Event::Registered { handset, cell: sender.cell, afresh });
        // It believes that we know its groups. Being known from now on, it is asked only once (R18).
        let names_groups = demand.group_demand.as_ref().is_some_and(|asked| asked.replace);
        if stranger && !names_groups && !switched_on && kind != UpdateType::Demand {
            self.command(sender, true);
        }
    }

    pub(crate) fn reject(
        &mut self,
        to: Sender,
        handset: Tsi,
        kind: UpdateType,
        cause: RejectCause,
        reason: &str,
    ) {
        let address_extension = Some(handset.mni).filter(|&mni| mni != self.settings.mni);
        self.answer(
            to,
            DLocationUpdateReject { update_type: kind, cause, address_extension, ..Default::default() },
        );
        self.emit(Event::Refused { handset, cell: to.cell, cause, reason: reason.into() });
    }

    /// Rejects `pdu` if it is a location update, which must not go unanswered (R1).
    pub(crate) fn reject_unreadable_update(&mut self, sender: Sender, mut pdu: BitReader<'_>) -> bool {
        let is_update = pdu.read(4) == Ok(MmUplink::from(ULocationUpdateDemand::default()).pdu_type().into());
        if is_update {
            let kind = pdu.read(3).ok().and_then(UpdateType::from_raw).unwrap_or_default();
            let handset = self.register.identity(sender.address.ssi());
            self.reject(
                sender,
                handset,
                kind,
                RejectCause::MANDATORY_ELEMENT_ERROR,
                "its request cannot be read",
            );
        }
        is_update
    }

    pub(crate) fn itsi_detach(&mut self, sender: Sender, subscriptions: &dyn Subscriptions) {
        if let Address::Ssi(ssi) = sender.address {
            self.deregister(ssi, "switched off", subscriptions);
        }
    }

    pub(crate) fn deregister(&mut self, ssi: Ssi, reason: &str, subscriptions: &dyn Subscriptions) {
        let Some(registration) = self.register.present(ssi).cloned() else { return };
        let handset = registration.handset;
        let kept =
            (handset.mni == self.settings.mni).then_some(Registration { present: false, ..registration });
        self.commands.answered(ssi);
        self.replace(ssi, kept, subscriptions);
        self.emit(Event::Deregistered { handset, reason: reason.into() });
        if handset.mni != self.settings.mni {
            self.visitor_left(handset);
        }
    }

    /// The answer to a forward registration, which we do not offer (H8).
    pub(crate) fn forward_registration_refused() -> MmDownlink {
        DLocationUpdateReject { cause: RejectCause::FORWARD_REGISTRATION_FAILURE, ..Default::default() }
            .into()
    }
}
