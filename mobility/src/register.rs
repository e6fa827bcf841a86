//! The register: which handsets are here, in which cell, and attached to which groups.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use clearway_air::{CellId, Location, Mni, Roster, SlotTime, Ssi, SsiRange, Tsi};
use serde::{Deserialize, Serialize};

use crate::interface::Subscriptions;
use crate::pdu::ClassOfMs;
use crate::settings::Settings;

/// Beyond these, whoever has been silent for longest is forgotten, unlisted handsets first.
const MOST_HANDSETS: usize = 250_000;
const MOST_UNLISTED: usize = 20_000;
/// Beyond these, attachments are refused.
const MOST_GROUPS_EACH: usize = 512;
const MOST_ATTACHMENTS: usize = 1_000_000;
/// After the last sign of a lost register: an hour.
const DOUBT: u64 = SlotTime::HYPERFRAME * 60;
/// The air addresses given to visitors and to other networks' groups, unless they are in use.
pub(crate) const ALIASES: Range<u32> = 0xf0_0000..0xf1_0000;

/// Whether an address that stands for nobody here may be one that was given to a visitor.
pub(crate) fn may_be_alias(ssi: Ssi, subscriptions: &dyn Subscriptions) -> bool {
    ALIASES.contains(&ssi.0) && !subscriptions.is_listed(ssi)
}

/// What is known of a handset.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Registration {
    /// Its identity in its home network.
    pub handset: Tsi,
    /// Its air address: an alias if it is a visitor.
    pub ssi: Ssi,
    /// Where it was last heard.
    pub cell: CellId,
    /// What it last said that it can do.
    pub class_of_ms: Option<ClassOfMs>,
    /// By air address, each with its class of usage.
    pub groups: BTreeMap<Ssi, u8>,
    /// False once it has detached or fallen silent. Its groups are kept for its return.
    pub present: bool,
}

impl Registration {
    /// A handset that is present, and has no groups.
    pub fn new(handset: Tsi, ssi: Ssi, cell: CellId) -> Self {
        Self { handset, ssi, cell, class_of_ms: None, groups: BTreeMap::new(), present: true }
    }
}

/// A handset has begun or ceased to listen to a group in one cell.
#[derive(Debug, PartialEq)]
pub(crate) struct MembershipChange {
    /// Its air address.
    pub group: Ssi,
    pub user: Tsi,
    /// Whether the handset now listens to the group in any cell.
    pub attached: bool,
}

/// What it means for the groups that `new` takes the place of `old`.
pub(crate) fn membership_changes(
    old: Option<&Registration>,
    new: Option<&Registration>,
) -> Vec<MembershipChange> {
    let listening = |registration: Option<&Registration>| -> BTreeSet<(Ssi, CellId, Tsi)> {
        match registration {
            Some(Registration { present: true, groups, cell, handset, .. }) => {
                groups.keys().map(|&group| (group, *cell, *handset)).collect()
            }
            _ => BTreeSet::new(),
        }
    };
    let (before, after) = (listening(old), listening(new));
    let change = |&(group, _, user): &(Ssi, CellId, Tsi)| {
        let attached = new.is_some_and(|new| new.present && new.groups.contains_key(&group));
        MembershipChange { group, user, attached }
    };
    before.symmetric_difference(&after).map(change).collect()
}

#[derive(Debug)]
struct Record {
    registration: Registration,
    listed: bool,
    heard: SlotTime,
}

#[derive(Debug, Default)]
struct Group {
    /// Those that are present, and how many of them each cell has.
    members: BTreeSet<Ssi>,
    cells: BTreeMap<CellId, usize>,
    /// Attachments in other networks.
    remote: BTreeSet<(Mni, Tsi)>,
}

#[derive(Debug)]
pub(crate) struct Register {
    home: Mni,
    location_areas: Vec<Vec<CellId>>,
    records: BTreeMap<Ssi, Record>,
    by_silence: BTreeSet<(bool, SlotTime, Ssi)>,
    unlisted: usize,
    groups: BTreeMap<Ssi, Group>,
    attachments: usize,
    aliases: BTreeMap<Tsi, Ssi>,
    aliased: BTreeMap<Ssi, Tsi>,
    last_alias: u32,
    /// Our subscribers who have migrated, and where to.
    away: BTreeMap<Ssi, Mni>,
    linked: BTreeSet<Mni>,
    /// Until when it is taken to lack handsets.
    doubted_until: Option<SlotTime>,
}

impl Register {
    pub fn new(settings: &Settings) -> Self {
        let ids = || settings.cell_ids();
        let area = |cell: CellId| settings.cells[cell.index()].location_area;
        let mates = |cell| ids().filter(move |&other| other != cell && area(other) == area(cell));
        Self {
            home: settings.mni,
            location_areas: ids().map(|cell| std::iter::once(cell).chain(mates(cell)).collect()).collect(),
            records: BTreeMap::new(),
            by_silence: BTreeSet::new(),
            unlisted: 0,
            groups: BTreeMap::new(),
            attachments: 0,
            aliases: BTreeMap::new(),
            aliased: BTreeMap::new(),
            last_alias: ALIASES.start,
            away: BTreeMap::new(),
            linked: BTreeSet::new(),
            doubted_until: None,
        }
    }

    pub fn get(&self, ssi: Ssi) -> Option<&Registration> {
        self.records.get(&ssi).map(|record| &record.registration)
    }

    pub fn present(&self, ssi: Ssi) -> Option<&Registration> {
        self.get(ssi).filter(|registration| registration.present)
    }

    /// Copies, so that the register can be changed for each in turn.
    pub fn all_present(&self) -> Vec<Registration> {
        self.iter_from(Ssi(0)).filter(|registration| registration.present).cloned().collect()
    }

    pub fn iter_from(&self, first: Ssi) -> impl Iterator<Item = &Registration> {
        self.records.range(first..).map(|(_, record)| &record.registration)
    }

    /// The handsets that are present and were last heard before `time`.
    pub fn silent_since(&self, time: SlotTime) -> impl Iterator<Item = Ssi> {
        let before =
            move |listed| self.by_silence.range((listed, SlotTime(0), Ssi(0))..(listed, time, Ssi(0)));
        before(true).chain(before(false)).map(|&(.., ssi)| ssi).filter(|&ssi| self.present(ssi).is_some())
    }

    pub fn is_silent_since(&self, ssi: Ssi, time: SlotTime) -> bool {
        self.records.get(&ssi).is_some_and(|record| record.registration.present && record.heard < time)
    }

    pub fn touch(&mut self, ssi: Ssi, now: SlotTime) {
        if let Some(Record { listed, heard, .. }) = self.records.get_mut(&ssi) {
            self.by_silence.remove(&(*listed, *heard, ssi));
            *heard = now;
            self.by_silence.insert((*listed, now, ssi));
        }
    }

    /// `ssi` believes itself registered. If it is not known, others may be missing too.
    pub fn check_known(&mut self, ssi: Ssi, now: SlotTime) {
        if !self.records.contains_key(&ssi) {
            self.doubted_until = Some(now + DOUBT);
        }
    }

    pub fn end_doubt_if_due(&mut self, now: SlotTime) {
        self.doubted_until.take_if(|until| now >= *until);
    }

    /// Adds a registration whose address has none.
    pub fn insert(&mut self, registration: Registration, listed: bool, heard: SlotTime) {
        let Registration { ssi, cell, present, .. } = registration;
        for group in registration.groups.keys().filter(|_| present) {
            let group = self.groups.entry(*group).or_default();
            group.members.insert(ssi);
            *group.cells.entry(cell).or_default() += 1;
        }
        self.attachments += registration.groups.len();
        self.unlisted += usize::from(!listed);
        self.by_silence.insert((listed, heard, ssi));
        self.records.insert(ssi, Record { registration, listed, heard });
    }

    pub fn remove(&mut self, ssi: Ssi) -> Option<Registration> {
        let Record { registration, listed, heard } = self.records.remove(&ssi)?;
        self.by_silence.remove(&(listed, heard, ssi));
        self.unlisted -= usize::from(!listed);
        self.attachments -= registration.groups.len();
        for &address in registration.groups.keys().filter(|_| registration.present) {
            self.change_group(address, |group| {
                group.members.remove(&ssi);
                group.cells.entry(registration.cell).and_modify(|count| *count -= 1);
                group.cells.retain(|_, count| *count > 0);
            });
        }
        Some(registration)
    }

    /// Who must be forgotten to keep the register within its bounds.
    pub fn surplus(&self) -> Option<Ssi> {
        let over = self.records.len() > MOST_HANDSETS || self.unlisted > MOST_UNLISTED;
        self.by_silence.first().filter(|_| over).map(|&(.., ssi)| ssi)
    }

    pub fn has_room_for_group(&self, registration: &Registration) -> bool {
        registration.groups.len() < MOST_GROUPS_EACH && self.attachments < MOST_ATTACHMENTS
    }

    pub fn has_room_abroad(&self) -> bool {
        self.away.len() < MOST_HANDSETS
    }

    /// The network that one of our subscribers has migrated to.
    pub fn visited_network(&self, subscriber: Ssi) -> Option<Mni> {
        self.away.get(&subscriber).copied()
    }

    /// Returns the network that it was in before.
    pub fn set_visited_network(&mut self, subscriber: Ssi, network: Option<Mni>) -> Option<Mni> {
        match network {
            Some(network) => self.away.insert(subscriber, network),
            None => self.away.remove(&subscriber),
        }
    }

    /// Our subscribers who have migrated, and where to.
    pub fn migrants(&self) -> Vec<(Ssi, Mni)> {
        self.away.iter().map(|(&subscriber, &network)| (subscriber, network)).collect()
    }

    pub fn is_linked(&self, network: Mni) -> bool {
        self.linked.contains(&network)
    }

    /// Either way the attachments in `network` are forgotten: it repeats them when its link comes up.
    pub fn set_linked(&mut self, network: Mni, up: bool) {
        self.forget_remote_members(network);
        if up {
            self.linked.insert(network);
        } else {
            self.linked.remove(&network);
        }
    }

    fn change_group(&mut self, address: Ssi, change: impl FnOnce(&mut Group)) {
        let group = self.groups.entry(address).or_default();
        change(group);
        if group.members.is_empty() && group.remote.is_empty() {
            self.groups.remove(&address);
        }
    }

    /// Notes that `user`, in `network`, is or is no longer attached to one of our groups.
    pub fn set_remote_member(&mut self, group: Ssi, network: Mni, user: Tsi, attached: bool) {
        let mut attachments = self.attachments;
        self.change_group(group, |group| match attached {
            true if attachments < MOST_ATTACHMENTS => {
                attachments += usize::from(group.remote.insert((network, user)))
            }
            true => {}
            false => attachments -= usize::from(group.remote.remove(&(network, user))),
        });
        self.attachments = attachments;
    }

    fn forget_remote_members(&mut self, network: Mni) {
        let members =
            self.groups.iter().flat_map(|(&group, state)| state.remote.iter().map(move |&m| (group, m)));
        for (group, (_, user)) in members.filter(|(_, (at, _))| *at == network).collect::<Vec<_>>() {
            self.set_remote_member(group, network, user, false);
        }
    }

    /// The air address of another network's subscriber or group: the one it has, else `wanted` if
    /// that is free, else the next free one. Addresses are reused once nobody present holds them.
    pub fn alias(
        &mut self,
        identity: Tsi,
        wanted: Option<Ssi>,
        is_listed: impl Fn(Ssi) -> bool,
    ) -> Option<Ssi> {
        if let Some(&alias) = self.aliases.get(&identity) {
            return Some(alias);
        }
        let in_turn = (self.last_alias + 1..ALIASES.end).chain(ALIASES.start..=self.last_alias).map(Ssi);
        let is_free =
            |ssi: &Ssi| !self.records.contains_key(ssi) && !self.groups.contains_key(ssi) && !is_listed(*ssi);
        let wanted = wanted.filter(|ssi| ALIASES.contains(&ssi.0) && !self.aliased.contains_key(ssi));
        let alias = wanted.into_iter().chain(in_turn).find(is_free)?;
        self.last_alias = alias.0;
        if let Some(former) = self.aliased.insert(alias, identity) {
            self.aliases.remove(&former);
        }
        self.aliases.insert(identity, alias);
        Some(alias)
    }

    pub fn forget_alias(&mut self, identity: Tsi) {
        if let Some(alias) = self.aliases.remove(&identity) {
            self.aliased.remove(&alias);
        }
    }
}

impl Roster for Register {
    fn may_lack_handsets(&self) -> bool {
        self.doubted_until.is_some()
    }

    fn identity(&self, ssi: Ssi) -> Tsi {
        self.aliased.get(&ssi).copied().unwrap_or(Tsi { mni: self.home, ssi })
    }

    fn address(&self, identity: Tsi) -> Option<Ssi> {
        if identity.mni == self.home { Some(identity.ssi) } else { self.aliases.get(&identity).copied() }
    }

    fn locate(&self, subscriber: Tsi) -> Location {
        let here = self.address(subscriber).and_then(|ssi| self.present(ssi));
        if let Some(&Registration { cell, ssi, .. }) = here.filter(|found| found.handset == subscriber) {
            return Location::Here { cell, ssi };
        }
        let network =
            if subscriber.mni == self.home { self.away.get(&subscriber.ssi) } else { Some(&subscriber.mni) };
        network
            .filter(|mni| self.linked.contains(mni))
            .map_or(Location::Absent, |&mni| Location::Network(mni))
    }

    fn groups(&self, handset: Ssi) -> Vec<Ssi> {
        self.present(handset)
            .map(|registration| registration.groups.keys().copied().collect())
            .unwrap_or_default()
    }

    fn location_area(&self, cell: CellId) -> Vec<CellId> {
        self.location_areas.get(cell.index()).cloned().unwrap_or_default()
    }

    fn cells(&self, group: Ssi) -> Vec<CellId> {
        let seen = self.groups.get(&group).into_iter().flat_map(|group| group.cells.keys());
        seen.flat_map(|&cell| self.location_area(cell)).collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn attached(&self, group: Ssi) -> Vec<Ssi> {
        self.groups.get(&group).map(|group| group.members.iter().copied().collect()).unwrap_or_default()
    }

    fn networks(&self, group: Ssi) -> Vec<Mni> {
        let remote = self.groups.get(&group).into_iter().flat_map(|group| &group.remote);
        let mut networks: Vec<Mni> = remote.map(|&(network, _)| network).collect();
        networks.dedup();
        networks
    }

    fn present(&self, ids: SsiRange) -> Vec<Ssi> {
        let range = || ids.first..=ids.last.max(ids.first);
        let here =
            self.records.range(range()).filter(|(_, record)| record.registration.present).map(|(ssi, _)| ssi);
        let all = here
            .chain(self.away.range(range()).map(|(ssi, _)| ssi))
            .chain(self.groups.range(range()).map(|(ssi, _)| ssi));
        all.copied().filter(|ssi| !self.aliased.contains_key(ssi)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    #[test]
    fn a_handset_that_moves_stays_attached_and_one_that_leaves_does_not() {
        let attached = |new: Registration| -> Vec<bool> {
            membership_changes(Some(&member(101)), Some(&new)).iter().map(|change| change.attached).collect()
        };
        assert!(attached(member(101)).is_empty());
        assert_eq!(attached(Registration { cell: CellId(1), ..member(101) }), [true, true]);
        assert_eq!(attached(Registration { present: false, ..member(101) }), [false]);
    }

    #[test]
    fn what_is_abroad_is_reachable_only_while_the_link_is_up() {
        let mut register = Register::new(&settings());
        register.set_linked(ABROAD, true);
        register.set_visited_network(Ssi(101), Some(ABROAD));
        register.set_remote_member(GROUP, ABROAD, tsi(101), true);
        assert_eq!(
            (register.locate(tsi(101)), register.networks(GROUP)),
            (Location::Network(ABROAD), vec![ABROAD])
        );
        register.set_linked(ABROAD, false);
        assert_eq!((register.locate(tsi(101)), register.networks(GROUP)), (Location::Absent, vec![]));
    }
}
