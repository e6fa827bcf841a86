//! Subscribers and groups with their definitions: the provisioning, and over it what was defined
//! while running.
//!
//! Each [`Facet`] has its own interval map. So a definition for a range costs by the runs of that
//! one facet, however many subscribers have names or other settings of their own (rule W4).

use std::collections::{BTreeMap, HashMap};

use clearway_air::{
    Area, CrvRange, Intervals, Mni, Priority, PriorityRange, Profile, Provision, Service, ServiceProfile,
    Ssi, SsiRange, Tsi,
};
use serde::{Deserialize, Serialize};

/// The area numbers that can be defined (rule A1).
pub(crate) const AREA_NUMBERS: std::ops::RangeInclusive<u8> = 1..=14;

/// One thing that can be defined for an identity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Facet {
    Role,
    Name,
    Authorized,
    ProprietarySs,
    Pc(Service),
    Ppc(Service),
    PpcNonMember(Service),
    /// Only in a store of the first release, whose deactivation kept the values but switched them off.
    PpcDeactivated(Service),
    /// An activation of the 1996 edition, which stands in for the definition while it lasts.
    PpcActivated(Service),
    Crv(Service),
    AreaSubscribed,
    Area(u8),
    Members,
    AreaInhibition,
    Important,
    /// A group's SS-PC for callers that are no members.
    PcNonMember(Service),
}

/// The value of a [`Facet`]. A flag is set by being there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Value {
    Flag,
    Role(Role),
    Name(String),
    Pc(PriorityRange),
    Priority(Priority),
    Crv(CrvRange),
    Area(Area),
    Members(Vec<SsiRange>),
    Important(Vec<Ssi>),
}

/// What a listed identity is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Subscriber,
    Group,
}

/// A change made while running. A `value` of `None` withdraws, also what is provisioned.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub ids: SsiRange,
    pub facet: Facet,
    pub value: Option<Value>,
}

#[derive(Debug, Default)]
struct Layers {
    provisioned: Intervals<Value>,
    defined: Intervals<Option<Value>>,
}

#[derive(Debug)]
pub struct Directory {
    home: Mni,
    facets: BTreeMap<Facet, Layers>,
    /// The profiles that visitors' home networks sent with them.
    visitors: HashMap<Tsi, Profile>,
}

impl Directory {
    pub fn new(home: Mni, subscribers: &[Provision], groups: &[Provision]) -> Self {
        let mut directory = Self { home, facets: BTreeMap::new(), visitors: HashMap::new() };
        directory.provision(subscribers, groups);
        directory
    }

    pub fn home(&self) -> Mni {
        self.home
    }

    /// Replaces the provisioning and keeps the definitions. Where entries overlap, each setting
    /// comes from the last entry that has it.
    pub fn provision(&mut self, subscribers: &[Provision], groups: &[Provision]) {
        self.facets.values_mut().for_each(|layers| layers.provisioned = Intervals::default());
        for (role, entries) in [(Role::Subscriber, subscribers), (Role::Group, groups)] {
            for entry in entries {
                let role = (Facet::Role, Some(Value::Role(role)));
                for (facet, value) in facets_of(&entry.profile).into_iter().chain([role]) {
                    if value.is_some() {
                        self.facets.entry(facet).or_default().provisioned.set(entry.ids, value);
                    }
                }
            }
        }
    }

    pub fn define(&mut self, definition: Definition) {
        let Definition { ids, facet, value } = definition;
        self.facets.entry(facet).or_default().defined.set(ids, Some(value));
    }

    /// Forgets what was defined for `ids`, so that the provisioning shows again.
    pub fn reset(&mut self, ids: SsiRange) {
        self.facets.values_mut().for_each(|layers| layers.defined.set(ids, None));
    }

    /// How many items [`Directory::definitions`] has.
    pub(crate) fn defined_runs(&self) -> usize {
        self.facets.values().map(|layers| layers.defined.len()).sum()
    }

    /// All that lies over the provisioning.
    pub fn definitions(&self) -> impl Iterator<Item = Definition> + '_ {
        self.facets.iter().flat_map(|(&facet, layers)| {
            layers.defined.iter().map(move |(ids, value)| Definition { ids, facet, value: value.clone() })
        })
    }

    pub fn get(&self, facet: Facet, ssi: Ssi) -> Option<&Value> {
        let layers = self.facets.get(&facet)?;
        layers.defined.get(ssi).map_or_else(|| layers.provisioned.get(ssi), Option::as_ref)
    }

    /// `ids` cut into the longest runs over which `facet` has one value.
    pub fn pieces(&self, facet: Facet, ids: SsiRange) -> Vec<(SsiRange, Option<&Value>)> {
        let Some(layers) = self.facets.get(&facet) else { return vec![(ids, None)] };
        let mut runs: Vec<(SsiRange, Option<&Value>)> = Vec::new();
        let mut add = |(piece, value): (SsiRange, _)| match runs.last_mut() {
            Some((run, same)) if *same == value => run.last = piece.last,
            _ => runs.push((piece, value)),
        };
        for (piece, defined) in layers.defined.pieces(ids) {
            match defined {
                Some(value) => add((piece, value.as_ref())),
                None => layers.provisioned.pieces(piece).for_each(&mut add),
            }
        }
        runs
    }

    /// The last of `ids` up to which `facet` is sure to stay as it is at the first. Unlike
    /// [`Directory::pieces`], it costs the same however many runs follow.
    pub(crate) fn run_end(&self, facet: Facet, ids: SsiRange) -> Ssi {
        let Some(layers) = self.facets.get(&facet) else { return ids.last };
        match layers.defined.pieces(ids).next() {
            Some((piece, None)) => layers.provisioned.pieces(piece).next().map_or(piece, |run| run.0).last,
            Some((piece, Some(_))) => piece.last,
            None => ids.last,
        }
    }

    /// The runs from `first` on in which nothing differs and something is set, each with whether a
    /// definition lies over it.
    pub fn runs(&self, first: Ssi) -> impl Iterator<Item = (SsiRange, bool)> + '_ {
        let run_from = move |first: Ssi| {
            let rest = SsiRange { first, last: Ssi::ALL };
            self.facets.keys().fold(rest, |run, &facet| SsiRange { last: self.run_end(facet, run), ..run })
        };
        let runs = std::iter::successors(Some(run_from(first.min(Ssi::ALL))), move |run| {
            (run.last < Ssi::ALL).then(|| run_from(Ssi(run.last.0 + 1)))
        });
        runs.map(|run| (run, self.facets.values().any(|layers| layers.defined.get(run.first).is_some())))
            .filter(|(run, defined)| *defined || self.role(run.first).is_some())
    }

    /// Only our own identities have names here.
    pub fn name(&self, identity: Tsi) -> Option<&str> {
        match self.get(Facet::Name, identity.ssi) {
            _ if identity.mni != self.home => None,
            Some(Value::Name(name)) => Some(name),
            _ => (identity.ssi == crate::OPERATOR).then_some("Operator"),
        }
    }

    pub fn role(&self, ssi: Ssi) -> Option<Role> {
        match self.get(Facet::Role, ssi) {
            Some(Value::Role(role)) => Some(*role),
            _ => None,
        }
    }

    /// Whether the group's list of members admits `user`; `None` if it has no list. The list names
    /// our own subscribers only.
    pub fn lists_member(&self, group: Ssi, user: Tsi) -> Option<bool> {
        match self.get(Facet::Members, group) {
            Some(Value::Members(members)) => {
                Some(user.mni == self.home && members.iter().any(|ids| ids.contains(user.ssi)))
            }
            _ => None,
        }
    }

    /// Keeps or forgets a visitor's profile.
    pub fn set_visitor(&mut self, visitor: Tsi, profile: Option<Profile>) {
        match profile {
            Some(profile) => self.visitors.insert(visitor, profile),
            None => self.visitors.remove(&visitor),
        };
    }

    /// Whether one of our subscribers, or a visitor, is provisioned for our proprietary PDU.
    pub(crate) fn has_proprietary_ss(&self, user: Tsi) -> bool {
        if user.mni == self.home {
            return self.get(Facet::ProprietarySs, user.ssi).is_some();
        }
        self.visitors.get(&user).is_some_and(|visitor| visitor.proprietary_ss)
    }

    /// The definitions of one of our identities, or of a visitor, for one basic service.
    pub fn service_profile(&self, identity: Tsi, service: Service) -> ServiceProfile {
        if identity.mni != self.home {
            return self.visitors.get(&identity).map(|visitor| *visitor.service(service)).unwrap_or_default();
        }
        let mut profile = Profile::default();
        for facet in service_facets(service) {
            self.copy(facet, identity.ssi, &mut profile);
        }
        *profile.service(service)
    }

    /// All that holds for one of our identities, or for a visitor.
    pub fn profile(&self, identity: Tsi) -> Profile {
        if identity.mni != self.home {
            return self.visitors.get(&identity).cloned().unwrap_or_default();
        }
        let mut profile = Profile::default();
        for &facet in self.facets.keys() {
            self.copy(facet, identity.ssi, &mut profile);
        }
        profile
    }

    fn copy(&self, facet: Facet, ssi: Ssi, profile: &mut Profile) {
        let Some(value) = self.get(facet, ssi) else { return };
        match (facet, value.clone()) {
            (Facet::Name, Value::Name(name)) => profile.name = Some(name),
            (Facet::Authorized, _) => profile.authorized = true,
            (Facet::ProprietarySs, _) => profile.proprietary_ss = true,
            (Facet::Pc(service), Value::Pc(range)) => profile.service_mut(service).pc = Some(range),
            (Facet::PcNonMember(service), Value::Pc(range)) => {
                profile.service_mut(service).pc_non_member = Some(range);
            }
            (Facet::Ppc(service), Value::Priority(value)) => profile.service_mut(service).ppc = Some(value),
            (Facet::PpcNonMember(service), Value::Priority(value)) => {
                profile.service_mut(service).ppc_non_member = Some(value);
            }
            (Facet::PpcDeactivated(service), _) => profile.service_mut(service).ppc_deactivated = true,
            (Facet::PpcActivated(service), Value::Priority(value)) => {
                let own = profile.service_mut(service);
                (own.ppc, own.ppc_deactivated) = (Some(value).filter(|value| value.is_preemptive()), false);
            }
            (Facet::Crv(service), Value::Crv(range)) => profile.service_mut(service).crv = Some(range),
            (Facet::AreaSubscribed, _) => drop(profile.areas.get_or_insert_default()),
            (Facet::Area(number), Value::Area(area)) => {
                profile.areas.get_or_insert_default().insert(number, area);
            }
            (Facet::Members, Value::Members(members)) => profile.members = Some(members),
            (Facet::AreaInhibition, _) => profile.area_inhibition = true,
            (Facet::Important, Value::Important(users)) => profile.important = users,
            _ => {}
        }
    }
}

fn service_facets(service: Service) -> [Facet; 7] {
    [
        Facet::Pc,
        Facet::PcNonMember,
        Facet::Ppc,
        Facet::PpcNonMember,
        Facet::PpcDeactivated,
        Facet::PpcActivated,
        Facet::Crv,
    ]
    .map(|facet| facet(service))
}

/// A profile taken apart: every facet but the role, with its value if it has one.
pub fn facets_of(profile: &Profile) -> Vec<(Facet, Option<Value>)> {
    let flag = |set: bool| set.then_some(Value::Flag);
    let important = (!profile.important.is_empty()).then(|| Value::Important(profile.important.clone()));
    let mut facets = vec![
        (Facet::Name, profile.name.clone().map(Value::Name)),
        (Facet::Authorized, flag(profile.authorized)),
        (Facet::ProprietarySs, flag(profile.proprietary_ss)),
        (Facet::AreaSubscribed, flag(profile.areas.is_some())),
        (Facet::Members, profile.members.clone().map(Value::Members)),
        (Facet::AreaInhibition, flag(profile.area_inhibition)),
        (Facet::Important, important),
    ];
    for service in [Service::Speech, Service::Data] {
        let own = profile.service(service);
        let values = [
            own.pc.map(Value::Pc),
            own.pc_non_member.map(Value::Pc),
            own.ppc.map(Value::Priority),
            own.ppc_non_member.map(Value::Priority),
            flag(own.ppc_deactivated),
            None,
            own.crv.map(Value::Crv),
        ];
        facets.extend(service_facets(service).into_iter().zip(values));
    }
    let area = |number| profile.areas.as_ref()?.get(&number).cloned().map(Value::Area);
    facets.extend(AREA_NUMBERS.map(|number| (Facet::Area(number), area(number))));
    facets
}

#[cfg(test)]
mod tests {
    use super::*;

    const PPC: Facet = Facet::Ppc(Service::Speech);

    fn ids(first: u32, last: u32) -> SsiRange {
        SsiRange { first: Ssi(first), last: Ssi(last) }
    }

    fn directory() -> Directory {
        let mut profile = Profile::default();
        profile.speech.ppc = Some(Priority(13));
        let mut named = Profile::default();
        named.name = Some("Gate 1".into());
        let entries =
            [Provision { ids: ids(100, 199), profile }, Provision { ids: Ssi(150).into(), profile: named }];
        Directory::new(Mni::default(), &entries, &[])
    }

    #[test]
    fn overlapping_entries_add_up_without_splitting_other_facets() {
        let directory = directory();
        let profile = directory.profile(Tsi { mni: Mni::default(), ssi: Ssi(150) });
        assert_eq!((profile.name.as_deref(), profile.speech.ppc), (Some("Gate 1"), Some(Priority(13))));
        assert_eq!(directory.pieces(PPC, ids(100, 199)).len(), 1);
    }

    #[test]
    fn a_withdrawal_hides_the_provisioning_until_it_is_reset() {
        let mut directory = directory();
        directory.define(Definition { ids: ids(150, 300), facet: PPC, value: None });
        let thirteen = Value::Priority(Priority(13));
        assert_eq!(
            directory.pieces(PPC, ids(100, 999)),
            [(ids(100, 149), Some(&thirteen)), (ids(150, 999), None)]
        );
        directory.reset(ids(0, Ssi::ALL.0));
        assert_eq!((directory.get(PPC, Ssi(160)), directory.definitions().count()), (Some(&thirteen), 0));
    }
}
