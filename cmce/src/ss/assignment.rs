//! One assignment: the ASSIGN or REMOVE that brings a definition to its users, and where they go.

use clearway_air::{Location, Mni, Roster, Ssi, Tsi};

use super::interface::Assignment;
use super::pdu::{Assign, Identities, Remove, Services, Setting, SsDownlink, SsService};
use super::services::Supplementary;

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
            Location::Absent => {
                let mut here = roster.attached(identity.ssi);
                if service.is_proprietary() {
                    here.retain(|&member| understands(roster.identity(member)));
                } else if !here.is_empty() {
                    here = vec![identity.ssi];
                }
                Self { here, abroad: roster.networks(identity.ssi) }
            }
            _ => Self::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.here.is_empty() && self.abroad.is_empty()
    }
}

/// Whether `identity`, which is present, is a group: only a subscriber has a location.
pub(super) fn is_group(roster: &dyn Roster, identity: Tsi) -> bool {
    roster.locate(identity) == Location::Absent
}

/// The PDU that leaves a handset with exactly `settings` for `identity`.
pub(super) fn pdu(
    service: Supplementary,
    identity: Tsi,
    mut settings: Vec<Setting>,
    assignment: Assignment,
) -> SsDownlink {
    let users = Identities::one(identity);
    let on_air = service.on_air(assignment.edition);
    let acknowledge = assignment.asks_for_answer();
    let deactivated = settings.is_empty();
    let has_remove = on_air != SsService::Pc && !on_air.is_1996();
    if deactivated && has_remove && !assignment.by_define {
        return Remove { service: on_air, pdu_type: (), users, acknowledge }.into();
    }
    let covered: Vec<Services> = settings.iter().map(Setting::services).collect();
    let missing = match covered[..] {
        [] => Some(Services::ALL),
        [Services::SPEECH] => Some(Services::DATA),
        [Services::DATA] => Some(Services::SPEECH),
        _ => None,
    };
    settings.extend(missing.and_then(|services| service.undefined(services)));
    Assign { service: on_air, pdu_type: (), users, deactivated, settings, acknowledge }.into()
}

#[cfg(test)]
mod tests {
    use clearway_air::{Edition, Priority};

    use super::*;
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
        let speech = vec![setting(Services::SPEECH, 13)];
        let assigned = pdu(Supplementary::Ppc, tsi(101), speech, Assignment::new(Edition::Of2026, false));
        let SsDownlink::Assign(assign) = assigned else { panic!("{assigned:?}") };
        assert_eq!(assign.settings, [setting(Services::SPEECH, 13), setting(Services::DATA, 0)]);
    }

    #[test]
    fn only_a_withdrawal_is_sent_as_remove_and_only_if_the_service_has_one() {
        let is_remove = |service, by_define| {
            let assignment = Assignment { by_define, ..Assignment::new(Edition::Of2026, false) };
            match pdu(service, tsi(101), Vec::new(), assignment) {
                SsDownlink::Remove(_) => true,
                SsDownlink::Assign(Assign { deactivated: true, .. }) => false,
                other => panic!("{other:?}"),
            }
        };
        assert_eq!(Supplementary::ALL.map(|service| is_remove(service, false)), [true, false, true, true]);
        assert_eq!(Supplementary::ALL.map(|service| is_remove(service, true)), [false; 4]);
    }
}
