//! Attaching to groups (16.8, annex G).

use clearway_air::{Mni, SlotTime, Ssi, Tsi};
use clearway_mobility::pdu::{
    DAttachDetach, DLocationUpdateAccept, GroupAddress, GroupDownlink, GroupGrant, GroupLocationDemand,
    GroupRequest, GroupUplink, MmDownlink, MmUplink, UAttachDetach, UAttachDetachAck, ULocationUpdateDemand,
    UpdateType,
};

use super::Handset;
use super::layer2::{Purpose, Report, Stealing};
use crate::action::Who;
use crate::event::Seen;

const T353: f64 = 10.0;
const PRIORITY: u8 = 3;
/// "Selected", which is class of usage 5 (16.10.6).
const SELECTED: u8 = 4;
const USER_INITIATED: u8 = 2;
const DEFAULT_LIFETIME: u8 = 1;
const UNTIL_NEXT_UPDATE: u8 = 3;

#[derive(Debug, Clone, Copy)]
struct Attached {
    group: Tsi,
    on_air: Ssi,
    lifetime: u8,
    since: SlotTime,
}

#[derive(Debug, Clone)]
struct Request {
    attach: Vec<Tsi>,
    detach: Vec<Tsi>,
    replace: bool,
    network: Mni,
    /// T353, unless it travels in a location update.
    until: Option<SlotTime>,
    delivered: bool,
}

#[derive(Debug, Default)]
pub(super) struct Groups {
    /// The scan list, less what the network has refused.
    pub wanted: Vec<Tsi>,
    /// The network has asked for a group report, which ends with "report complete".
    pub reporting: bool,
    attached: Vec<Attached>,
    /// The next request is to replace all attachments.
    replace: bool,
    /// The next location update is to carry the request.
    in_update: bool,
    default_lifetime: Option<u8>,
    request: Option<Request>,
}

impl Groups {
    pub fn on_air(&self) -> impl Iterator<Item = Ssi> {
        self.attached.iter().map(|attached| attached.on_air)
    }

    pub fn group_at(&self, on_air: Ssi) -> Option<Tsi> {
        self.attached.iter().find(|attached| attached.on_air == on_air).map(|attached| attached.group)
    }

    pub fn forget_request(&mut self) {
        self.replace |= self.request.take().is_some_and(|request| request.replace);
    }

    fn is_attached(&self, group: &Tsi) -> bool {
        self.attached.iter().any(|attached| attached.group == *group)
    }

    /// What is still to be asked for, at most `most` groups of it; and whether that is all.
    fn next_request(&mut self, most: usize, network: Mni) -> Option<(Request, bool)> {
        let replace = std::mem::take(&mut self.replace);
        let mut attach: Vec<_> =
            self.wanted.iter().copied().filter(|group| replace || !self.is_attached(group)).collect();
        let unwanted =
            self.attached.iter().map(|attached| attached.group).filter(|group| !self.wanted.contains(group));
        let mut detach: Vec<_> = unwanted.filter(|_| !replace).collect();
        let complete = attach.len() + detach.len() <= most;
        attach.truncate(most);
        detach.truncate(most - attach.len());
        let request = Request { attach, detach, replace, network, until: None, delivered: false };
        (replace || self.reporting || request.attach.len() + request.detach.len() > 0)
            .then_some((request, complete))
    }
}

impl Request {
    fn elements(&self) -> Vec<GroupUplink> {
        let address = |group: &Tsi| match group.mni == self.network {
            true => GroupAddress::Gssi { gssi: group.ssi },
            false => GroupAddress::Gtsi { gssi: group.ssi, extension: group.mni },
        };
        let attach =
            self.attach.iter().map(|group| (GroupRequest::Attach { class_of_usage: SELECTED }, group));
        let detach =
            self.detach.iter().map(|group| (GroupRequest::Detach { detach_reason: USER_INITIATED }, group));
        attach
            .chain(detach)
            .map(|(request, group)| GroupUplink { request, address: address(group) })
            .collect()
    }
}

fn identity(address: GroupAddress, network: Mni) -> Tsi {
    match address {
        GroupAddress::Gssi { gssi: ssi } | GroupAddress::Visitor { vgssi: ssi } => Tsi { mni: network, ssi },
        GroupAddress::Gtsi { gssi, extension } | GroupAddress::Alias { gssi, extension, .. } => {
            Tsi { mni: extension, ssi: gssi }
        }
    }
}

/// How many groups an answer lists.
pub(super) fn listed(pdu: &MmDownlink) -> usize {
    match pdu {
        MmDownlink::Accept(accept) => accept.group_accept.as_ref().map_or(0, |answer| answer.groups.len()),
        MmDownlink::AttachDetachAck(ack) => ack.groups.len(),
        _ => 0,
    }
}

impl Handset {
    pub(super) fn attach(&mut self, groups: &[Who], replace: bool, in_update: bool) {
        if replace {
            self.groups.wanted.clear();
        }
        for group in groups.iter().map(|group| group.tsi(self.codeplug.itsi.mni)) {
            if !self.groups.wanted.contains(&group) {
                self.groups.wanted.push(group);
            }
        }
        self.groups.replace |= replace;
        if in_update {
            self.groups.in_update = true;
            self.mm.want(UpdateType::Roaming);
        }
    }

    pub(super) fn detach(&mut self, groups: &[Who]) {
        let home = self.home();
        self.groups.wanted.retain(|wanted| groups.iter().all(|group| group.tsi(home) != *wanted));
    }

    /// `whole` if the update starts from nothing; otherwise only lapsed attachments are renewed (16.8.0).
    pub(super) fn add_groups_to(&mut self, demand: &mut ULocationUpdateDemand, whole: bool, network: Mni) {
        self.cancel(Purpose::Groups);
        let (groups, options) = (&mut self.groups, &self.codeplug.options);
        groups.forget_request();
        groups.replace |= whole && !groups.wanted.is_empty();
        let lapsed = |attached: &Attached| attached.lifetime == UNTIL_NEXT_UPDATE;
        let due = whole || std::mem::take(&mut groups.in_update) || groups.attached.iter().any(lapsed);
        if !due {
            return;
        }
        groups.attached.retain(|attached| !lapsed(attached));
        let Some((request, complete)) = groups.next_request(options.groups_per_request, network) else {
            return;
        };
        demand.report_complete = (groups.reporting && complete).then_some(true);
        if request.replace || !request.attach.is_empty() {
            demand.group_demand = Some(GroupLocationDemand {
                replace: request.replace,
                groups: request.elements(),
                ..Default::default()
            });
            groups.request = Some(request);
        }
        groups.reporting &= !complete;
    }

    pub(super) fn take_groups_from(&mut self, accept: &DLocationUpdateAccept) {
        self.groups.default_lifetime = accept.default_lifetime.or(self.groups.default_lifetime);
        match (&accept.group_accept, &self.groups.request) {
            (Some(answer), _) => self.take_group_answer(answer.all_accepted, &answer.groups),
            (None, Some(request)) if request.attach.is_empty() => self.take_group_answer(true, &[]),
            (None, Some(_)) => {
                self.journal.breach("R12", "the groups in a location update got no answer");
                self.groups.forget_request();
            }
            (None, None) => {}
        }
    }

    pub(super) fn advance_groups(&mut self) {
        if self.groups.request.is_some()
            || self.mm.is_updating()
            || !self.is_open()
            || self.groups.is_settled()
        {
            return;
        }
        let most = self.codeplug.options.groups_per_request;
        let Some((request, complete)) = self.groups.next_request(most, self.network()) else { return };
        let report_complete = (self.groups.reporting && complete).then_some(true);
        self.groups.reporting &= !complete;
        let pdu = UAttachDetach {
            replace: request.replace,
            report_complete,
            groups: request.elements(),
            ..Default::default()
        };
        self.groups.request = Some(Request { until: Some(self.after(T353)), ..request });
        self.send(&MmUplink::from(pdu), Purpose::Groups, PRIORITY, Stealing::No);
    }

    pub(super) fn groups_report(&mut self, report: Report) {
        match (report, &mut self.groups.request) {
            (Report::Acknowledged, Some(request)) => request.delivered = true,
            (Report::Failed, Some(Request { until: Some(_), .. })) => self.groups.forget_request(),
            _ => {}
        }
    }

    pub(super) fn group_timers(&mut self) {
        let now = self.journal.now;
        if let Some(request) =
            self.groups.request.as_ref().filter(|request| request.until.is_some_and(|until| now >= until))
        {
            if request.delivered {
                self.journal.breach_unless_lost("R12", "a group attachment got no answer within T353");
            }
            self.cancel(Purpose::Groups);
            self.groups.forget_request();
        }
        if let Some(lapse) = self.codeplug.options.groups_lapse_after.map(SlotTime::slots) {
            let Groups { attached, wanted, .. } = &mut self.groups;
            let lapsed = attached
                .extract_if(.., |attached| attached.lifetime != 0 && now.since(attached.since) > lapse);
            let lapsed: Vec<_> = lapsed.map(|attached| attached.group).collect();
            wanted.retain(|group| !lapsed.contains(group));
            if !lapsed.is_empty() {
                self.note_groups(Vec::new());
            }
        }
    }

    /// A group that is not listed is accepted (G.1).
    pub(super) fn take_group_answer(&mut self, all_accepted: bool, listed: &[GroupDownlink]) {
        let Some(request) = self.groups.request.take() else { return };
        self.cancel(Purpose::Groups);
        let (groups, journal) = (&mut self.groups, &mut self.journal);
        groups.attached.retain(|attached| !request.replace && !request.detach.contains(&attached.group));
        let mut refused = Vec::new();
        for group in &request.attach {
            let answer = listed.iter().find(|answer| identity(answer.address, request.network) == *group);
            let on_air = if group.mni == request.network {
                Some(group.ssi)
            } else {
                answer.and_then(|a| a.address.on_air())
            };
            let lifetime = match answer.map(|answer| answer.grant) {
                Some(GroupGrant::Detach { .. }) => None,
                Some(GroupGrant::Attach { lifetime, .. }) => Some(lifetime),
                None => Some(groups.default_lifetime.unwrap_or(DEFAULT_LIFETIME)),
            };
            if lifetime.is_some() && on_air.is_none() {
                journal.breach_unless_lost(
                    "R20",
                    format!("the foreign group {group} was accepted without a (V)GSSI"),
                );
            }
            match lifetime.zip(on_air) {
                Some((lifetime, on_air)) => {
                    groups.attached.push(Attached { group: *group, on_air, lifetime, since: journal.now })
                }
                None => refused.push(*group),
            }
        }
        groups.wanted.retain(|group| !refused.contains(group));
        let adds = |answer: &GroupDownlink| {
            matches!(answer.grant, GroupGrant::Attach { .. })
                && !request.attach.contains(&identity(answer.address, request.network))
        };
        if listed.iter().any(adds) {
            journal.breach_unless_lost("R13", "an acknowledgement attaches a group that was not asked for");
        } else if all_accepted != refused.is_empty() {
            journal.breach_unless_lost(
                "R13",
                "the accept/reject flag disagrees with the groups that are listed",
            );
        }
        self.note_groups(refused.iter().map(|group| group.ssi).collect());
    }

    /// 16.8.1 and 16.8.3.
    pub(super) fn take_group_order(&mut self, order: &DAttachDetach, to_group: bool) {
        if order.group_report {
            (self.groups.reporting, self.groups.replace) = (true, true);
            return;
        }
        let (network, since, groups) = (self.network(), self.journal.now, &mut self.groups);
        if order.replace {
            groups.attached.clear();
            groups.wanted.clear();
        }
        for GroupDownlink { grant, address } in &order.groups {
            let group = identity(*address, network);
            groups.attached.retain(|attached| attached.group != group);
            groups.wanted.retain(|wanted| *wanted != group);
            if let (GroupGrant::Attach { lifetime, .. }, Some(on_air)) = (*grant, address.on_air()) {
                groups.attached.push(Attached { group, on_air, lifetime, since });
                groups.wanted.push(group);
            }
        }
        if order.acknowledgement_request && !to_group {
            let ack = UAttachDetachAck { all_accepted: true, ..Default::default() };
            self.send(&MmUplink::from(ack), Purpose::Other, PRIORITY, Stealing::No);
        }
        self.note_groups(Vec::new());
    }

    fn note_groups(&mut self, refused: Vec<Ssi>) {
        let groups: Vec<_> = self.groups.attached.iter().map(|attached| attached.group.ssi).collect();
        self.journal.note(Seen::Attached { total: groups.len(), groups, refused });
        self.sync_addresses();
    }
}

impl Groups {
    /// A quick test for the usual case, in which the two lists are the same.
    fn is_settled(&self) -> bool {
        !self.replace
            && !self.reporting
            && self.attached.iter().map(|attached| &attached.group).eq(&self.wanted)
    }
}
