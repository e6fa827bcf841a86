//! Attachment and detachment of groups (16.8, annex G).

use clearway_air::sap::Address;
use clearway_air::{Roster, Ssi, Tsi};

use crate::entity::{Event, Mobility, Sender, Subscriptions};
use crate::pdu::{
    DAttachDetach, DAttachDetachAck, DetachReason, GroupAddress, GroupDownlink, GroupGrant, GroupRequest,
    GroupUplink, UAttachDetach,
};
use crate::register::Registration;

/// Some handsets lose an answer that lists a dozen groups. A longer one names only what it must:
/// a group that is not listed is accepted (R13, R14).
const MOST_LISTED: usize = 8;
/// As many of the longest entries as one element holds.
const MOST_IN_ELEMENT: usize = 25;

impl Mobility {
    pub(crate) fn attach_detach(
        &mut self,
        sender: Sender,
        request: &UAttachDetach,
        subscriptions: &dyn Subscriptions,
    ) {
        let registration = match sender.address {
            Address::Ssi(ssi) => self.register.present(ssi).cloned(),
            Address::Ussi(_) => None,
        };
        let (all_accepted, groups) = match registration {
            Some(registration) if request.group_report => return self.report_groups(sender, &registration),
            Some(mut registration) => {
                let answer =
                    self.change_groups(&mut registration, request.replace, &request.groups, subscriptions);
                self.replace(registration.ssi, Some(registration), subscriptions);
                answer
            }
            None => (
                false,
                request.groups.iter().map(|asked| refusal(asked.address, DetachReason::Temporary1)).collect(),
            ),
        };
        self.answer(sender, DAttachDetachAck { all_accepted, groups, ..DAttachDetachAck::default() });
    }

    /// Carries out a handset's requests; returns whether all were accepted, and the list to answer with.
    pub(crate) fn change_groups(
        &mut self,
        registration: &mut Registration,
        replace: bool,
        requests: &[GroupUplink],
        subscriptions: &dyn Subscriptions,
    ) -> (bool, Vec<GroupDownlink>) {
        if replace {
            registration.groups.clear();
        }
        let mut answers = Vec::new();
        for &GroupUplink { request, address } in requests {
            let group = self.group_identity(address);
            let GroupRequest::Attach { class_of_usage } = request else {
                self.register.address(group).and_then(|ssi| registration.groups.remove(&ssi));
                continue;
            };
            answers.push(match self.admit_to_group(registration, group, subscriptions) {
                Ok(ssi) => {
                    // Every handset hears the broadcast address, but some ask for it all the same.
                    if ssi != Ssi::ALL {
                        registration.groups.insert(ssi, class_of_usage);
                    }
                    let granted = self.attachment(ssi, class_of_usage);
                    // An alias is answered as it was asked for (16.8.7).
                    let by_alias = matches!(address, GroupAddress::Visitor { .. });
                    GroupDownlink { address: if by_alias { address } else { granted.address }, ..granted }
                }
                Err(reason) => {
                    self.emit(Event::GroupRefused { handset: registration.handset, group });
                    refusal(address, reason)
                }
            });
        }
        let refused = |answer: &GroupDownlink| matches!(answer.grant, GroupGrant::Detach { .. });
        let all_accepted = !answers.iter().any(refused);
        if answers.len() > MOST_LISTED {
            answers.retain(|answer| refused(answer) || matches!(answer.address, GroupAddress::Alias { .. }));
        }
        if answers.iter().any(|answer| !matches!(answer.address, GroupAddress::Gssi { .. })) {
            answers.truncate(MOST_IN_ELEMENT);
        }
        (all_accepted, answers)
    }

    fn group_identity(&self, address: GroupAddress) -> Tsi {
        match address {
            GroupAddress::Gtsi { gssi, extension } | GroupAddress::Alias { gssi, extension, .. } => {
                Tsi { mni: extension, ssi: gssi }
            }
            GroupAddress::Gssi { gssi: ssi } | GroupAddress::Visitor { vgssi: ssi } => {
                self.register.identity(ssi)
            }
        }
    }

    /// The group's air address. Another network's group is accepted on trust: its home has it
    /// detached again if it does not agree.
    fn admit_to_group(
        &mut self,
        registration: &Registration,
        group: Tsi,
        subscriptions: &dyn Subscriptions,
    ) -> Result<Ssi, DetachReason> {
        if !self.register.has_room_for_group(registration) {
            Err(DetachReason::Temporary1)
        } else if group.mni != self.settings.mni {
            let reachable = self.register.linked.contains(&group.mni);
            let alias =
                reachable.then(|| self.register.alias(group, None, |ssi| subscriptions.is_listed(ssi)));
            alias.flatten().ok_or(DetachReason::Temporary1)
        } else if group.ssi == Ssi::ALL {
            Ok(Ssi::ALL)
        } else if !subscriptions.is_group(group.ssi) || self.register.present(group.ssi).is_some() {
            Err(DetachReason::UnknownGroup)
        } else if subscriptions.may_attach(registration.handset, group.ssi) {
            Ok(group.ssi)
        } else {
            // Not "permanent": the operator may yet make it a member.
            Err(DetachReason::Temporary1)
        }
    }

    fn attachment(&self, ssi: Ssi, class_of_usage: u8) -> GroupDownlink {
        let address = match self.register.identity(ssi) {
            Tsi { mni, .. } if mni == self.settings.mni => ssi.into(),
            Tsi { mni, ssi: gssi } => GroupAddress::Alias { gssi, extension: mni, vgssi: ssi },
        };
        GroupDownlink {
            grant: GroupGrant::Attach { lifetime: self.settings.group_lifetime, class_of_usage },
            address,
        }
    }

    /// 16.8.4: the first PDU replaces the handset's groups, the others amend them.
    fn report_groups(&mut self, sender: Sender, registration: &Registration) {
        let all: Vec<_> =
            registration.groups.iter().map(|(&ssi, &class)| self.attachment(ssi, class)).collect();
        let parts = all.len().div_ceil(MOST_LISTED).max(1);
        for part in 0..parts {
            let groups = all.iter().copied().skip(part * MOST_LISTED).take(MOST_LISTED).collect();
            let report_complete = (part + 1 == parts).then_some(true);
            self.answer(
                sender,
                DAttachDetach { replace: part == 0, report_complete, groups, ..Default::default() },
            );
        }
    }

    /// Takes a group from a handset (16.8.1).
    pub(crate) fn detach_group(&mut self, handset: Ssi, group: Tsi, subscriptions: &dyn Subscriptions) {
        let Some(mut registration) = self.register.present(handset).cloned() else { return };
        if self.register.address(group).and_then(|ssi| registration.groups.remove(&ssi)).is_none() {
            return;
        }
        let address = match group.mni == self.settings.mni {
            true => group.ssi.into(),
            false => GroupAddress::Gtsi { gssi: group.ssi, extension: group.mni },
        };
        let detach =
            DAttachDetach { groups: vec![refusal(address, DetachReason::Temporary1)], ..Default::default() };
        for cell in self.register.location_area(registration.cell) {
            self.answer(self.whereabouts(handset, cell, subscriptions), detach.clone());
        }
        self.emit(Event::GroupRefused { handset: registration.handset, group });
        self.replace(handset, Some(registration), subscriptions);
    }
}

fn refusal(address: GroupAddress, detach_reason: DetachReason) -> GroupDownlink {
    GroupDownlink { grant: GroupGrant::Detach { detach_reason }, address }
}
