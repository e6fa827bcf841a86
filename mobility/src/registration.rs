//! Decides on a U-LOCATION UPDATE DEMAND (16.4).

use clearway_air::codec::Number;
use clearway_air::sap::Address;
use clearway_air::{BitReader, Channel, Mni, Roster, Tsi};

use crate::attachment;
use crate::interface::{Contact, Refusal, Subscriptions};
use crate::pdu::{
    DLocationUpdateAccept, DLocationUpdateReject, EnergySaving, GroupLocationAccept, LaTimer, MmUplink,
    RegisteredArea, RejectCause, Scch, ULocationUpdateDemand, UpdateType,
};
use crate::register::{Register, Registration, may_be_alias};
use crate::settings::Settings;

/// Attachments that outlast a power cycle, and those that a handset assumes unless told (16.10.16).
const LIFETIME_UNLIMITED: u8 = 0;
const LIFETIME_DEFAULT: u8 = 1;

pub(crate) const UNREADABLE: Refusal =
    Refusal { cause: RejectCause::MANDATORY_ELEMENT_ERROR, reason: "its request cannot be read" };
const ENCRYPTED: Refusal = Refusal {
    cause: RejectCause::NO_CIPHER_KSG,
    reason: "it asks for air-interface encryption; program it for security class 1",
};
const HOMELESS: Refusal = Refusal {
    cause: RejectCause::MIGRATION_NOT_SUPPORTED,
    reason: "it migrates without naming another home network",
};
/// This cause makes the handset migrate afresh (16.4.1.1).
const FORGOTTEN: Refusal =
    Refusal { cause: RejectCause::ITSI_UNKNOWN, reason: "its visitor's address has been forgotten" };
/// A cause that bars only this location area does not count towards N351, so the handset may try
/// again by itself (R11).
const NOT_ADMITTED: Refusal = Refusal {
    cause: RejectCause::LA_NOT_ALLOWED,
    reason: "it is not a listed subscriber; add it, or set admit = \"all\"",
};

/// What becomes of a demand.
#[derive(Debug, PartialEq)]
pub(crate) enum Verdict {
    Accept,
    /// It is a visitor that has no alias here yet.
    AskHome,
    Reject(Refusal),
}

/// Who has sent `demand`, and whether it may register.
pub(crate) fn judge(
    home: Mni,
    register: &Register,
    from: Contact,
    demand: &ULocationUpdateDemand,
    subscriptions: &dyn Subscriptions,
) -> (Tsi, Verdict) {
    let ssi = from.address.ssi();
    let known = register.identity(ssi);
    let handset = match (demand.address_extension, from.address) {
        (Some(mni), _) if mni != home => Tsi { mni, ssi: demand.ssi.unwrap_or(known.ssi) },
        (None, Address::Ssi(_)) => known,
        _ => Tsi { mni: home, ssi },
    };
    let uses_ussi = from.address != Address::Ssi(ssi);
    let is_unnamed = demand.address_extension.is_none() && demand.update_type != UpdateType::ItsiAttach;
    let verdict = if demand.cipher_control {
        Verdict::Reject(ENCRYPTED)
    } else if handset.mni != home {
        if uses_ussi || known != handset { Verdict::AskHome } else { Verdict::Accept }
    } else if uses_ussi {
        Verdict::Reject(HOMELESS)
    } else if is_unnamed && may_be_alias(ssi, subscriptions) && register.get(ssi).is_none() {
        Verdict::Reject(FORGOTTEN)
    } else if !subscriptions.may_register(ssi) || known != handset {
        Verdict::Reject(NOT_ADMITTED)
    } else {
        Verdict::Accept
    };
    (handset, verdict)
}

/// What an accepted demand comes to.
#[derive(Debug)]
pub(crate) struct Acceptance {
    /// To be put in the register.
    pub registration: Registration,
    pub answer: DLocationUpdateAccept,
    pub refused_groups: Vec<Tsi>,
    /// The handset knows nothing of any call that it was in.
    pub afresh: bool,
    /// The handset believes that we know its groups, and we do not (R18).
    pub needs_group_report: bool,
}

/// Changes nothing in `register` but the aliases of other networks' groups.
pub(crate) fn accept(
    settings: &Settings,
    register: &mut Register,
    from: Contact,
    handset: Tsi,
    demand: &ULocationUpdateDemand,
    subscriptions: &dyn Subscriptions,
) -> Acceptance {
    let (ssi, kind) = (from.address.ssi(), demand.update_type);
    let old = register.get(ssi).filter(|old| old.handset == handset).cloned();
    let is_stranger = old.is_none();
    let mut registration = old.unwrap_or_else(|| Registration::new(handset, ssi, from.cell));
    registration.cell = from.cell;
    registration.present = true;
    registration.class_of_ms = demand.class_of_ms.or(registration.class_of_ms);
    // Any other update keeps the groups, with no gap (R16).
    let switched_on = kind == UpdateType::ItsiAttach && settings.group_lifetime != LIFETIME_UNLIMITED;
    if switched_on || (demand.report_complete.is_some() && demand.group_demand.is_none()) {
        registration.groups.clear();
    }
    let mut answer = plain_answer(settings, from, demand);
    let mut refused_groups = Vec::new();
    if let Some(asked) = &demand.group_demand {
        if asked.replace {
            registration.groups.clear();
        }
        let amended = attachment::amend(settings, register, &mut registration, &asked.groups, subscriptions);
        answer.group_accept = Some(GroupLocationAccept {
            all_accepted: amended.refused.is_empty(),
            groups: amended.answers,
            ..GroupLocationAccept::default()
        });
        refused_groups = amended.refused;
    }
    // A handset that still had a call would ask for service restoration, or be on its channel.
    let roaming = matches!(kind, UpdateType::Roaming | UpdateType::Migrating);
    let afresh = kind == UpdateType::ItsiAttach || (roaming && from.channel == Channel::MCCH);
    // Being known from now on, a stranger is asked only once.
    let names_groups = demand.group_demand.as_ref().is_some_and(|asked| asked.replace);
    let needs_group_report = is_stranger && !names_groups && !switched_on && kind != UpdateType::Demand;
    Acceptance { registration, answer, refused_groups, afresh, needs_group_report }
}

/// D-LOCATION UPDATE ACCEPT, without its groups.
fn plain_answer(settings: &Settings, to: Contact, demand: &ULocationUpdateDemand) -> DLocationUpdateAccept {
    let registered_area = settings.periodic_update.map(|seconds| RegisteredArea {
        la_timer: LaTimer::at_most(seconds),
        la: settings.cells[to.cell.index()].location_area,
        ..RegisteredArea::default()
    });
    DLocationUpdateAccept {
        update_type: demand.update_type.accepted(),
        energy_saving: demand.energy_saving_mode.map(|_| EnergySaving::default()),
        scch: settings.scch_information.then(Scch::default),
        default_lifetime: Some(settings.group_lifetime).filter(|&lifetime| lifetime != LIFETIME_DEFAULT),
        registered_area: registered_area.into_iter().collect(),
        ..DLocationUpdateAccept::default()
    }
}

/// A visitor's rejection names its network.
pub(crate) fn rejection(
    home: Mni,
    handset: Tsi,
    kind: UpdateType,
    cause: RejectCause,
) -> DLocationUpdateReject {
    let address_extension = Some(handset.mni).filter(|&mni| mni != home);
    DLocationUpdateReject { update_type: kind, cause, address_extension, ..Default::default() }
}

/// The type of update, if a PDU that cannot be read starts as a location update does. Such a PDU must
/// not go unanswered (R1).
pub(crate) fn unreadable_update(mut pdu: BitReader<'_>) -> Option<UpdateType> {
    let update = MmUplink::from(ULocationUpdateDemand::default()).pdu_type();
    if pdu.read(4) != Ok(update.into()) {
        return None;
    }
    Some(pdu.read(3).ok().and_then(UpdateType::from_raw).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use clearway_air::{SlotTime, Ssi};

    use super::*;
    use crate::register::ALIASES;
    use crate::testing::*;

    fn demand(update_type: UpdateType) -> ULocationUpdateDemand {
        ULocationUpdateDemand { update_type, ..Default::default() }
    }

    #[test]
    fn each_fault_of_a_demand_has_its_own_refusal() {
        let register = Register::new(&settings());
        let verdict = |from, demand| judge(HOME, &register, from, &demand, &Listed).1;
        let attach = demand(UpdateType::ItsiAttach);
        let encrypted = ULocationUpdateDemand { cipher_control: true, ..attach.clone() };
        assert_eq!(verdict(on_mcch(101), attach.clone()), Verdict::Accept);
        assert_eq!(verdict(on_mcch(101), encrypted), Verdict::Reject(ENCRYPTED));
        assert_eq!(verdict(on_mcch(50), attach.clone()), Verdict::Reject(NOT_ADMITTED));
        let unexchanged = Contact { address: Address::Ussi(Ssi(101)), ..on_mcch(101) };
        assert_eq!(verdict(unexchanged, attach), Verdict::Reject(HOMELESS));
        assert_eq!(verdict(on_mcch(ALIASES.start), demand(UpdateType::Roaming)), Verdict::Reject(FORGOTTEN));
    }

    #[test]
    fn a_visitors_home_is_asked_until_the_visitor_uses_its_alias() {
        let mut register = Register::new(&settings());
        let visitor = Tsi { mni: ABROAD, ssi: Ssi(7) };
        let named =
            ULocationUpdateDemand { address_extension: Some(ABROAD), ..demand(UpdateType::Migrating) };
        assert_eq!(judge(HOME, &register, on_mcch(7), &named, &Listed), (visitor, Verdict::AskHome));
        let alias = register.alias(visitor, None, |_| false).unwrap();
        assert_eq!(judge(HOME, &register, on_mcch(alias.0), &named, &Listed), (visitor, Verdict::Accept));
    }

    #[test]
    fn switching_on_clears_the_groups_and_only_a_stranger_is_asked_for_them() {
        let mut register = Register::new(&settings());
        register.insert(member(101), true, SlotTime(0));
        let mut outcome = |ssi, kind| {
            let accepted = accept(&settings(), &mut register, on_mcch(ssi), tsi(ssi), &demand(kind), &Listed);
            (accepted.registration.groups.len(), accepted.needs_group_report)
        };
        assert_eq!(outcome(101, UpdateType::Roaming), (1, false));
        assert_eq!(outcome(101, UpdateType::ItsiAttach), (0, false));
        assert_eq!(outcome(102, UpdateType::Roaming), (0, true));
        assert_eq!(outcome(102, UpdateType::ItsiAttach), (0, false));
    }
}
