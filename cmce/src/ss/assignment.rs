//! One assignment: the ASSIGN or REMOVE PDUs that bring a definition to its users, and where they go.

use clearway_air::{Location, Mni, Roster, Ssi, Tsi};

use super::pdu::{Assign, Identities, Remove, Services, SsDownlink, SsService};
use super::services::{State, Supplementary};

/// Where the users of one identity listen.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Audience {
    /// Air addresses of handsets or of a group.
    pub here: Vec<Ssi>,
    pub abroad: Vec<Mni>,
}

impl Audience {
    /// The audience of one of our subscribers or groups. Our proprietary PDU goes only to a handset that
    /// `understands` it, and so is never group-addressed (rule W6).
    pub fn of(
        roster: &dyn Roster,
        service: SsService,
        identity: Tsi,
        understands: impl Fn(Tsi) -> bool,
    ) -> Self {
        let may_have = |user| !service.is_proprietary() || understands(user);
        match roster.locate(identity) {
            Location::Here { ssi, .. } if may_have(identity) => Self { here: vec![ssi], abroad: Vec::new() },
            Location::Network(network) if may_have(identity) => {
                Self { here: Vec::new(), abroad: vec![network] }
            }
            _ => {
                let mut members = roster.attached(identity.ssi);
                if service.is_proprietary() {
                    members.retain(|&member| understands(roster.identity(member)));
                    return Self { here: members, abroad: Vec::new() };
                }
                let here = if members.is_empty() { Vec::new() } else { vec![identity.ssi] };
                Self { here, abroad: roster.networks(identity.ssi) }
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.here.is_empty() && self.abroad.is_empty()
    }
}

/// The PDUs that leave a handset with exactly `states` for `identity`.
pub(super) fn pdus(
    service: SsService,
    identity: Tsi,
    mut states: Vec<State>,
    acknowledge: bool,
) -> Vec<SsDownlink> {
    let users = Identities::one(identity);
    // SS-PC and the 1996 edition have no REMOVE.
    if states.is_empty() && service != SsService::Pc && !service.is_1996() {
        return vec![Remove { service, pdu_type: (), users, acknowledge }.into()];
    }
    // DEFINE-USER cannot say "deactivated", only "not defined".
    states.retain(|state| !(state.deactivated && service.is_1996()));
    let covered: Vec<Services> =
        states.iter().flat_map(|state| &state.settings).map(|s| s.services()).collect();
    let missing = match covered[..] {
        [] => Some(Services::ALL),
        [Services::SPEECH] => Some(Services::DATA),
        [Services::DATA] => Some(Services::SPEECH),
        _ => None,
    };
    if states.is_empty() {
        states.push(State { deactivated: true, settings: Vec::new() });
    }
    states[0].settings.extend(missing.and_then(|services| Supplementary::from(service).undefined(services)));
    let assign = |State { deactivated, settings }| {
        Assign { service, pdu_type: (), users: users.clone(), deactivated, settings, acknowledge }.into()
    };
    states.into_iter().map(assign).collect()
}

#[cfg(test)]
mod tests {
    use clearway_air::Priority;

    use super::*;
    use crate::ss::pdu::Setting;
    use crate::ss::testing::*;

    #[test]
    fn a_group_is_addressed_as_a_whole_except_with_our_own_pdu() {
        let handsets = World::new().handsets;
        let here = |service, ssi| Audience::of(&handsets, service, tsi(ssi), |user| user == tsi(101)).here;
        assert_eq!(here(PPC, GROUP), [Ssi(GROUP)]);
        assert_eq!(here(SsService::Crt, GROUP), [Ssi(101)]);
        assert_eq!(
            [here(PPC, BOSS), here(SsService::Crt, BOSS), here(PPC, 102)],
            [vec![Ssi(BOSS)], vec![], vec![]]
        );
    }

    #[test]
    fn a_basic_service_without_a_definition_is_assigned_as_undefined() {
        let setting =
            |services, priority| Setting::Ppc { services, priority: Priority(priority), non_member: None };
        let speech = State { deactivated: false, settings: vec![setting(Services::SPEECH, 13)] };
        let [SsDownlink::Assign(assign)] = &pdus(PPC, tsi(101), vec![speech], false)[..] else { panic!() };
        assert_eq!(assign.settings, [setting(Services::SPEECH, 13), setting(Services::DATA, 0)]);
    }

    #[test]
    fn a_service_without_remove_assigns_a_deactivation() {
        assert!(matches!(pdus(PPC, tsi(101), Vec::new(), false)[..], [SsDownlink::Remove(_)]));
        assert!(matches!(
            pdus(SsService::Pc, tsi(101), Vec::new(), false)[..],
            [SsDownlink::Assign(Assign { deactivated: true, .. })]
        ));
    }
}
