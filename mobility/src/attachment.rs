//! Decides on the attachment and detachment of groups (16.8, annex G).

use clearway_air::{Mni, Roster, Ssi, Tsi};

use crate::interface::Subscriptions;
use crate::pdu::{
    DAttachDetach, DAttachDetachAck, DetachReason, GroupAddress, GroupDownlink, GroupGrant, GroupRequest,
    GroupUplink,
};
use crate::register::{Register, Registration};
use crate::settings::Settings;

/// Some handsets lose an answer that lists a dozen groups. A longer one names only what it must:
/// a group that is not listed is accepted (R13, R14).
const MOST_LISTED: usize = 8;
/// As many of the longest entries as one element holds.
const MOST_IN_ELEMENT: usize = 25;

/// How a handset's requests have fared.
#[derive(Debug, Default)]
pub(crate) struct Amended {
    /// The list to answer with.
    pub answers: Vec<GroupDownlink>,
    pub refused: Vec<Tsi>,
}

/// Carries out a handset's requests on a copy of its `registration`. Changes nothing in `register` but
/// the aliases of other networks' groups.
pub(crate) fn amend(
    settings: &Settings,
    register: &mut Register,
    registration: &mut Registration,
    requests: &[GroupUplink],
    subscriptions: &dyn Subscriptions,
) -> Amended {
    let mut amended = Amended::default();
    for &GroupUplink { request, address } in requests {
        let group = identity(register, address);
        let GroupRequest::Attach { class_of_usage } = request else {
            if let Some(ssi) = register.address(group) {
                registration.groups.remove(&ssi);
            }
            continue;
        };
        match admit(settings.mni, register, registration, group, subscriptions) {
            Ok(ssi) => {
                // Every handset hears the broadcast address, but some ask for it all the same.
                if ssi != Ssi::ALL {
                    registration.groups.insert(ssi, class_of_usage);
                }
                let mut granted = grant(settings, register, ssi, class_of_usage);
                // An alias is answered as it was asked for (16.8.7).
                if matches!(address, GroupAddress::Visitor { .. }) {
                    granted.address = address;
                }
                amended.answers.push(granted);
            }
            Err(reason) => {
                amended.refused.push(group);
                amended.answers.push(refusal(address, reason));
            }
        }
    }
    shorten(&mut amended.answers);
    amended
}

/// Leaves out of a long list what the handset takes for granted.
fn shorten(answers: &mut Vec<GroupDownlink>) {
    if answers.len() > MOST_LISTED {
        answers.retain(|answer| {
            matches!(answer.grant, GroupGrant::Detach { .. })
                || matches!(answer.address, GroupAddress::Alias { .. })
        });
    }
    if answers.iter().any(|answer| !matches!(answer.address, GroupAddress::Gssi { .. })) {
        answers.truncate(MOST_IN_ELEMENT);
    }
}

fn identity(register: &Register, address: GroupAddress) -> Tsi {
    match address {
        GroupAddress::Gtsi { gssi, extension } | GroupAddress::Alias { gssi, extension, .. } => {
            Tsi { mni: extension, ssi: gssi }
        }
        GroupAddress::Gssi { gssi: ssi } | GroupAddress::Visitor { vgssi: ssi } => register.identity(ssi),
    }
}

/// The group's air address. Another network's group is accepted on trust: its home has it detached
/// again if it does not agree.
fn admit(
    home: Mni,
    register: &mut Register,
    registration: &Registration,
    group: Tsi,
    subscriptions: &dyn Subscriptions,
) -> Result<Ssi, DetachReason> {
    if !register.has_room_for_group(registration) {
        Err(DetachReason::Temporary1)
    } else if group.mni != home {
        if !register.is_linked(group.mni) {
            return Err(DetachReason::Temporary1);
        }
        register.alias(group, None, |ssi| subscriptions.is_listed(ssi)).ok_or(DetachReason::Temporary1)
    } else if group.ssi == Ssi::ALL {
        Ok(Ssi::ALL)
    } else if !subscriptions.is_group(group.ssi) || register.present(group.ssi).is_some() {
        Err(DetachReason::UnknownGroup)
    } else if subscriptions.may_attach(registration.handset, group.ssi) {
        Ok(group.ssi)
    } else {
        // Not "permanent": the operator may yet make it a member.
        Err(DetachReason::Temporary1)
    }
}

fn grant(settings: &Settings, register: &Register, ssi: Ssi, class_of_usage: u8) -> GroupDownlink {
    let address = match register.identity(ssi) {
        Tsi { mni, .. } if mni == settings.mni => ssi.into(),
        Tsi { mni, ssi: gssi } => GroupAddress::Alias { gssi, extension: mni, vgssi: ssi },
    };
    GroupDownlink { grant: GroupGrant::Attach { lifetime: settings.group_lifetime, class_of_usage }, address }
}

fn refusal(address: GroupAddress, detach_reason: DetachReason) -> GroupDownlink {
    GroupDownlink { grant: GroupGrant::Detach { detach_reason }, address }
}

/// The answer to a handset that is not registered.
pub(crate) fn refuse_all(requests: &[GroupUplink]) -> DAttachDetachAck {
    let groups = requests.iter().map(|asked| refusal(asked.address, DetachReason::Temporary1)).collect();
    DAttachDetachAck { all_accepted: false, groups, ..DAttachDetachAck::default() }
}

/// The answer to a request for a group report. The first PDU replaces the handset's groups, and the
/// others amend them (16.8.4).
pub(crate) fn report(
    settings: &Settings,
    register: &Register,
    registration: &Registration,
) -> Vec<DAttachDetach> {
    let all: Vec<_> =
        registration.groups.iter().map(|(&ssi, &class)| grant(settings, register, ssi, class)).collect();
    let parts = all.len().div_ceil(MOST_LISTED).max(1);
    let pdu = |part: usize| DAttachDetach {
        replace: part == 0,
        report_complete: (part + 1 == parts).then_some(true),
        groups: all.iter().copied().skip(part * MOST_LISTED).take(MOST_LISTED).collect(),
        ..Default::default()
    };
    (0..parts).map(pdu).collect()
}

/// The PDU that takes a group from a handset (16.8.1).
pub(crate) fn detachment(home: Mni, group: Tsi) -> DAttachDetach {
    let address = if group.mni == home {
        group.ssi.into()
    } else {
        GroupAddress::Gtsi { gssi: group.ssi, extension: group.mni }
    };
    DAttachDetach { groups: vec![refusal(address, DetachReason::Temporary1)], ..Default::default() }
}

#[cfg(test)]
mod tests {
    use clearway_air::CellId;

    use super::*;
    use crate::testing::*;

    fn attach(register: &mut Register, groups: &[GroupAddress]) -> (Registration, Amended) {
        let request = |&address| GroupUplink { request: GroupRequest::Attach { class_of_usage: 4 }, address };
        let requests: Vec<_> = groups.iter().map(request).collect();
        let mut registration = Registration::new(tsi(101), Ssi(101), CellId(0));
        let amended = amend(&settings(), register, &mut registration, &requests, &Listed);
        (registration, amended)
    }

    #[test]
    fn a_long_answer_lists_only_the_refusals() {
        let groups: Vec<GroupAddress> =
            (9001..9013).chain([CLOSED_GROUP, 5]).map(|ssi| Ssi(ssi).into()).collect();
        let (registration, amended) = attach(&mut Register::new(&settings()), &groups);
        assert_eq!((registration.groups.len(), amended.refused), (12, vec![tsi(CLOSED_GROUP), tsi(5)]));
        assert_eq!(
            amended.answers,
            [refusal(groups[12], DetachReason::Temporary1), refusal(groups[13], DetachReason::UnknownGroup)]
        );
    }

    #[test]
    fn another_networks_group_gets_an_alias_only_while_its_home_is_linked() {
        let mut register = Register::new(&settings());
        let group = [GroupAddress::Gtsi { gssi: Ssi(9001), extension: ABROAD }];
        assert_eq!(attach(&mut register, &group).1.refused.len(), 1);
        register.set_linked(ABROAD, true);
        let (registration, amended) = attach(&mut register, &group);
        let alias = amended.answers[0].address.on_air().unwrap();
        assert_eq!(register.identity(alias), Tsi { mni: ABROAD, ssi: Ssi(9001) });
        assert!(registration.groups.contains_key(&alias));
    }

    #[test]
    fn a_report_replaces_with_its_first_part_and_completes_with_its_last() {
        let mut register = Register::new(&settings());
        let mut parts = |count: u32| {
            let groups: Vec<GroupAddress> = (0..count).map(|n| Ssi(9001 + n).into()).collect();
            let (registration, _) = attach(&mut register, &groups);
            let pdus = report(&settings(), &register, &registration);
            pdus.iter().map(|pdu| (pdu.replace, pdu.groups.len(), pdu.report_complete)).collect::<Vec<_>>()
        };
        assert_eq!(parts(0), [(true, 0, Some(true))]);
        assert_eq!(parts(9), [(true, 8, None), (false, 1, Some(true))]);
    }
}
