//! SS-PPC: the highest pre-emptive priority of a user, a group, or a group's non-members.

use clearway_air::{Priority, Service, Ssi, Tsi};

use super::Edits;
use crate::ss::{Define, Purpose, Services, Setting};
use crate::{Directory, Facet, Value};

const HIGHEST: Priority = Priority(14);

/// In V1.4.0 a deactivation removes the definition (5.2.3.1). In the 1996 edition an activation lies
/// over the definition, and a deactivation lifts it (6.3.3.1).
pub(super) fn edit(
    edits: &mut Edits,
    service: Service,
    priority: Priority,
    non_member: Option<Priority>,
    define: &Define,
) -> Option<()> {
    let mut checked = |asked: Priority| {
        // An emergency needs no definition (rule P2).
        edits.lowered |= asked > HIGHEST;
        (asked == Priority::UNDEFINED || asked.is_preemptive()).then_some(asked.min(HIGHEST))
    };
    let defined = |priority: Priority| priority.is_preemptive().then_some(Value::Priority(priority));
    let (mut values, mut activation) = (Vec::new(), None);
    match (define.purpose, define.deactivate) {
        (Purpose::Definition, false) => {
            values.push((Facet::PpcDeactivated(service), None));
            values.push((Facet::Ppc(service), defined(checked(priority)?)));
            // The 1996 edition cannot speak of non-members.
            if !define.service.is_1996() {
                values
                    .push((Facet::PpcNonMember(service), defined(checked(non_member.unwrap_or_default())?)));
            }
        }
        (Purpose::Definition, true) => {
            values.extend(
                [Facet::PpcDeactivated, Facet::Ppc, Facet::PpcNonMember].map(|facet| (facet(service), None)),
            );
        }
        (Purpose::Activation, false) => activation = Some(Value::Priority(checked(priority)?)),
        _ => {}
    }
    edits.values.extend(values.into_iter().chain([(Facet::PpcActivated(service), activation)]));
    Some(())
}

pub(super) fn setting(
    directory: &Directory,
    ssi: Ssi,
    services: Services,
    service: Service,
) -> Option<Setting> {
    let profile = directory.service_profile(Tsi { mni: directory.home(), ssi }, service);
    let (own, non_member) = (profile.ppc, profile.ppc_non_member);
    // A store of the first release may hold the values of a definition that has been deactivated.
    let is_defined = !profile.ppc_deactivated && own.or(non_member).is_some();
    is_defined.then_some(Setting::Ppc { services, priority: own.unwrap_or_default(), non_member })
}
