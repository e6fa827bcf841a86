//! SS-PPC: the highest pre-emptive priority of a user, a group, or a group's non-members.

use clearway_air::{Priority, Service, Ssi};

use super::{Edits, State, by_service};
use crate::ss::Setting;
use crate::{Directory, Facet, Value};

const HIGHEST: Priority = Priority(14);

/// A deactivation keeps the values, so that an interrogation still shows them.
pub(super) fn edit(
    edits: &mut Edits,
    service: Service,
    priority: Priority,
    non_member: Option<Priority>,
    deactivate: bool,
) -> Option<()> {
    edits.values.push((Facet::PpcDeactivated(service), deactivate.then_some(Value::Flag)));
    if deactivate {
        return Some(());
    }
    for (facet, asked) in
        [(Facet::Ppc(service), priority), (Facet::PpcNonMember(service), non_member.unwrap_or_default())]
    {
        if asked != Priority::UNDEFINED && !asked.is_preemptive() {
            return None;
        }
        // An emergency needs no definition (rule P2).
        edits.lowered |= asked > HIGHEST;
        edits.values.push((facet, asked.is_preemptive().then_some(Value::Priority(asked.min(HIGHEST)))));
    }
    Some(())
}

pub(super) fn states(directory: &Directory, ssi: Ssi) -> Vec<State> {
    let priority = |facet| match directory.get(facet, ssi) {
        Some(Value::Priority(priority)) => Some(*priority),
        _ => None,
    };
    let states_that_are = |deactivated: bool| {
        let states = by_service(|services, service| {
            let (own, non_member) = (priority(Facet::Ppc(service)), priority(Facet::PpcNonMember(service)));
            let wanted = directory.get(Facet::PpcDeactivated(service), ssi).is_some() == deactivated;
            (wanted && own.or(non_member).is_some()).then_some(Setting::Ppc {
                services,
                priority: own.unwrap_or_default(),
                non_member,
            })
        });
        states.into_iter().map(move |state| State { deactivated, ..state })
    };
    states_that_are(false).chain(states_that_are(true)).collect()
}
