//! `[[subscriber]]` and `[[group]]`.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use clearway_air::{
    Area, Crv, CrvRange, Position, Priority, PriorityRange, Profile, Provision, ServiceProfile, Ssi, SsiRange,
};
use serde::{Deserialize, Serialize};

use crate::Invalid;
use crate::fault::suggest;
use crate::units::Ids;

const MAX_NAME_CHARS: usize = 200;
const MAX_AREA_ITEMS: usize = 1000;
/// Members, important users and items of areas that are copied from ranges to the entries inside them.
const MAX_INHERITED_ITEMS: usize = 10_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pc {
    pub low: Option<u8>,
    pub high: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Retention {
    pub default: Option<u8>,
    pub max: Option<u8>,
}

/// The keys that can differ between speech and data.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Definitions {
    #[serde(skip_serializing_if = "Option::is_none")]
    pc: Option<Pc>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pc_non_member: Option<Pc>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ppc: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ppc_non_member: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    crv: Option<Retention>,
}

/// One subscriber or group, or a range of them, as it is written: only the keys that were given.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    id: Ids,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pc: Option<Pc>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pc_non_member: Option<Pc>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ppc: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ppc_non_member: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    crv: Option<Retention>,
    #[serde(skip_serializing_if = "Option::is_none")]
    speech: Option<Definitions>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Definitions>,
    #[serde(skip_serializing_if = "Option::is_none")]
    areas: Option<BTreeMap<String, Area>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    authorized: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proprietary_ss: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    members: Option<Vec<Ids>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    area_inhibition: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    important: Option<Vec<u32>>,
}

impl Definitions {
    fn apply(self, service: &mut ServiceProfile) -> Result<(), Invalid> {
        let ordinary = [
            ("pc", self.pc, &mut service.pc),
            ("pc_non_member", self.pc_non_member, &mut service.pc_non_member),
        ];
        for (key, written, applied) in ordinary {
            if let Some(pc) = written {
                let low = pc.low.unwrap_or(0);
                let high = pc.high.unwrap_or(low);
                Invalid::unless_in("low", low, 0..=11).map_err(|e| e.within(key))?;
                Invalid::unless_in("high", high, low..=11).map_err(|e| e.within(key))?;
                *applied = Some(PriorityRange { low: Priority(low), high: Priority(high) });
            }
        }
        let preemptive = [
            ("ppc", self.ppc, &mut service.ppc),
            ("ppc_non_member", self.ppc_non_member, &mut service.ppc_non_member),
        ];
        for (key, written, applied) in preemptive {
            if let Some(priority) = written {
                Invalid::unless_in(key, priority, 12..=14)?;
                *applied = Some(Priority(priority));
            }
        }
        if let Some(crv) = self.crv {
            let default = crv.default.unwrap_or(0);
            let max = crv.max.unwrap_or(default);
            Invalid::unless_in("crv.default", default, 0..=Crv::MAX.0)?;
            Invalid::unless_in("crv.max", max, default..=Crv::MAX.0)?;
            service.crv = Some(CrvRange { default: Crv(default), max: Crv(max) });
        }
        Ok(())
    }
}

impl From<&ServiceProfile> for Definitions {
    fn from(service: &ServiceProfile) -> Self {
        let written = |pc: PriorityRange| Pc { low: Some(pc.low.0), high: Some(pc.high.0) };
        Self {
            pc: service.pc.map(written),
            pc_non_member: service.pc_non_member.map(written),
            ppc: service.ppc.map(|priority| priority.0),
            ppc_non_member: service.ppc_non_member.map(|priority| priority.0),
            crv: service.crv.map(|crv| Retention { default: Some(crv.default.0), max: Some(crv.max.0) }),
        }
    }
}

impl Entry {
    /// The entry that would give `profile`.
    pub fn describing(ids: SsiRange, profile: &Profile) -> Self {
        let (speech, data) = (Definitions::from(&profile.speech), Definitions::from(&profile.data));
        let both = if speech == data { speech } else { Definitions::default() };
        let areas = |areas: &BTreeMap<u8, Area>| {
            areas.iter().map(|(number, area)| (number.to_string(), area.clone())).collect()
        };
        Self {
            id: Ids(ids),
            name: profile.name.clone(),
            pc: both.pc,
            pc_non_member: both.pc_non_member,
            ppc: both.ppc,
            ppc_non_member: both.ppc_non_member,
            crv: both.crv,
            speech: (speech != both).then_some(speech),
            data: (data != both).then_some(data),
            areas: profile.areas.as_ref().map(areas),
            authorized: profile.authorized.then_some(true),
            proprietary_ss: profile.proprietary_ss.then_some(true),
            members: profile.members.as_ref().map(|members| members.iter().copied().map(Ids).collect()),
            area_inhibition: profile.area_inhibition.then_some(true),
            important: (!profile.important.is_empty())
                .then(|| profile.important.iter().map(|ssi| ssi.0).collect()),
        }
    }

    pub fn ids(&self) -> SsiRange {
        self.id.0
    }

    /// Those that it already has are not added again.
    pub(crate) fn add_members(&mut self, more: Vec<SsiRange>) {
        let members = self.members.get_or_insert_default();
        let mut seen: std::collections::HashSet<_> = members.iter().map(|ids| ids.0).collect();
        members.extend(more.into_iter().filter(|&ids| seen.insert(ids)).map(Ids));
    }

    /// Checks the keys and lays them over `base`. `cells` are the names that an area may use.
    pub fn over(&self, base: &Profile, group: bool, cells: &[&str]) -> Result<Profile, Invalid> {
        self.check_kind(group)?;
        let mut profile = base.clone();
        let both = Definitions {
            pc: self.pc,
            pc_non_member: self.pc_non_member,
            ppc: self.ppc,
            ppc_non_member: self.ppc_non_member,
            crv: self.crv,
        };
        for (key, own, service) in
            [("speech", self.speech, &mut profile.speech), ("data", self.data, &mut profile.data)]
        {
            both.apply(service)?;
            own.unwrap_or_default().apply(service).map_err(|e| e.within(key))?;
        }
        if let Some(name) = &self.name {
            if name.chars().count() > MAX_NAME_CHARS {
                return Err(Invalid::new(
                    "name",
                    "is too long",
                    format!("use at most {MAX_NAME_CHARS} characters"),
                ));
            }
            profile.name = Some(name.clone());
        }
        if let Some(areas) = &self.areas {
            let checked = areas.iter().map(|(number, area)| {
                check_area(number, area, cells).map_err(|e| e.within(&format!("areas.{number}")))
            });
            profile.areas = Some(checked.collect::<Result<_, _>>()?);
        }
        if let Some(members) = &self.members {
            profile.members = Some(members.iter().map(|ids| ids.0).collect());
        }
        if let Some(important) = &self.important {
            important.iter().try_for_each(|&ssi| Invalid::unless_in("important", ssi, 1..=Ssi::ALL.0 - 1))?;
            profile.important = important.iter().copied().map(Ssi).collect();
        }
        profile.authorized = self.authorized.unwrap_or(base.authorized);
        profile.proprietary_ss = self.proprietary_ss.unwrap_or(base.proprietary_ss);
        profile.area_inhibition = self.area_inhibition.unwrap_or(base.area_inhibition);
        Ok(profile)
    }

    fn check_kind(&self, group: bool) -> Result<(), Invalid> {
        let (speech, data) = (self.speech.unwrap_or_default(), self.data.unwrap_or_default());
        let keys = [
            ("authorized", self.authorized.is_some(), false),
            ("proprietary_ss", self.proprietary_ss.is_some(), false),
            ("members", self.members.is_some(), true),
            ("pc_non_member", self.pc_non_member.is_some(), true),
            ("speech.pc_non_member", speech.pc_non_member.is_some(), true),
            ("data.pc_non_member", data.pc_non_member.is_some(), true),
            ("ppc_non_member", self.ppc_non_member.is_some(), true),
            ("speech.ppc_non_member", speech.ppc_non_member.is_some(), true),
            ("data.ppc_non_member", data.ppc_non_member.is_some(), true),
            ("area_inhibition", self.area_inhibition.is_some(), true),
            ("important", self.important.is_some(), true),
        ];
        match keys.iter().find(|(_, written, for_groups)| *written && *for_groups != group) {
            Some((key, ..)) => {
                let (this, other) = if group { ("group", "subscriber") } else { ("subscriber", "group") };
                Err(Invalid::new(*key, format!("a {this} has no such key"), format!("move it to a {other}")))
            }
            None => Ok(()),
        }
    }
}

pub(crate) fn check_position(key: &str, Position(latitude, longitude): Position) -> Result<(), Invalid> {
    Invalid::unless_in(&format!("{key}[0]"), latitude, -90.0..=90.0)?;
    Invalid::unless_in(&format!("{key}[1]"), longitude, -180.0..=180.0)
}

fn check_area(number: &str, area: &Area, cells: &[&str]) -> Result<(u8, Area), Invalid> {
    let Ok(number @ 1..=14) = number.parse() else {
        return Err(Invalid::new(
            "",
            format!("`{number}` is no area number"),
            "number the areas from 1 to 14",
        ));
    };
    let count = |key: &str, items: usize, least: usize| {
        Invalid::unless_in(key, items, least..=MAX_AREA_ITEMS).map_err(|_| {
            Invalid::new(key, format!("lists {items}"), format!("list {least} to {MAX_AREA_ITEMS}"))
        })
    };
    let radius = |key, km: f64| Invalid::unless_in(key, km, 0.001..=20_000.0);
    match area {
        Area::Cells(names) => {
            count("cells", names.len(), 1)?;
            if let Some(name) =
                names.iter().find(|name| !name.contains('/') && !cells.contains(&name.as_str()))
            {
                return Err(Invalid::new(
                    "cells",
                    format!("no cell is called `{name}`"),
                    suggest(name, cells),
                ));
            }
        }
        Area::Networks(networks) => {
            count("networks", networks.len(), 1)?;
            networks
                .iter()
                .try_for_each(|&mni| crate::config::check_mni(mni))
                .map_err(|e| e.within("networks"))?;
        }
        Area::Circle { centre, km } => {
            check_position("circle.centre", *centre).and(radius("circle.km", *km))?
        }
        Area::Rectangle { from, to } => {
            check_position("rectangle.from", *from).and(check_position("rectangle.to", *to))?;
        }
        Area::Corridor { line, km } => {
            count("corridor.line", line.len(), 2).and(radius("corridor.km", *km))?;
            line.iter().try_for_each(|point| check_position("corridor.line", *point))?;
        }
        _ => {}
    }
    Ok((number, area.clone()))
}

/// The length of all the lists in `profile`.
fn items(profile: &Profile) -> usize {
    let of_area = |area: &Area| match area {
        Area::Cells(names) => names.len(),
        Area::Networks(networks) => networks.len(),
        Area::Corridor { line, .. } => line.len(),
        _ => 1,
    };
    let in_areas: usize = profile.areas.iter().flat_map(BTreeMap::values).map(of_area).sum();
    in_areas + profile.important.len() + profile.members.as_ref().map_or(0, Vec::len)
}

/// Turns entries into ranges that rise and do not overlap. An entry that lies wholly inside another
/// takes from it the keys that it leaves out.
pub(crate) fn flatten(entries: &[Entry], group: bool, cells: &[&str]) -> Result<Vec<Provision>, Invalid> {
    let table = if group { "group" } else { "subscriber" };
    let mut order: Vec<usize> = (0..entries.len()).collect();
    order.sort_by_key(|&at| (entries[at].ids().first, Reverse(entries[at].ids().last)));
    let mut flat = Vec::with_capacity(entries.len());
    let mut open: Vec<Provision> = Vec::new();
    let (mut next, mut inherited) = (0, 0);
    // Gives the identities from `next` up to `end` the profile of `around`.
    let mut fill = |around: Option<&Provision>, end: u32| {
        if let Some(around) = around.filter(|_| next < end) {
            let ids = SsiRange { first: Ssi(next), last: Ssi(end - 1) };
            flat.push(Provision { ids, profile: around.profile.clone() });
        }
        next = end;
    };
    for at in order {
        let (ids, key) = (entries[at].ids(), || format!("{table}[{at}]"));
        while let Some(ended) = open.pop_if(|around| around.ids.last < ids.first) {
            fill(Some(&ended), ended.ids.last.0 + 1);
        }
        if let Some(around) = open.last().filter(|around| around.ids == ids || around.ids.last < ids.last) {
            let problem = format!("{ids} overlaps the entry for {}", around.ids);
            let remedy = "merge the two, or let one lie wholly inside the other";
            return Err(Invalid::new("id", problem, remedy).within(&key()));
        }
        fill(open.last(), ids.first.0);
        let unprovisioned = Profile::default();
        let base = open.last().map_or(&unprovisioned, |around| &around.profile);
        inherited += items(base);
        if inherited > MAX_INHERITED_ITEMS {
            let problem = format!(
                "the entries inherit more than the limit of {MAX_INHERITED_ITEMS} members and area items"
            );
            return Err(Invalid::new(key(), problem, "shorten the lists of the range around them"));
        }
        let profile = entries[at].over(base, group, cells).map_err(|e| e.within(&key()))?;
        open.push(Provision { ids, profile });
    }
    open.iter().rev().for_each(|around| fill(Some(around), around.ids.last.0 + 1));
    Ok(flat)
}

/// The provision among `flat`, as [`flatten`] returns them, that shares an identity with `ids`.
pub(crate) fn overlapping(flat: &[Provision], ids: SsiRange) -> Option<&Provision> {
    flat.get(flat.partition_point(|p| p.ids.last < ids.first)).filter(|p| p.ids.first <= ids.last)
}
