//! `[[cell]]`.

use clearway_air::{CellId, Position};
use serde::Deserialize;

use crate::entry::check_position;
use crate::fault::suggest;
use crate::{FrequencyPlan, Hertz, Invalid, RadioConfig};

const MAX_CELLS: usize = 1000;
/// Neighbours have identifiers 1 to 31 (18.5.3).
const MAX_NEIGHBOURS: usize = 31;

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Cell {
    pub name: String,
    pub location_area: u16,
    pub colour_code: u8,
    pub plan: FrequencyPlan,
    pub position: Option<Position>,
    /// At most 31.
    pub neighbours: Vec<CellId>,
    /// Served by `clearway site`, beside its radio.
    pub remote: bool,
    /// dBm: 15 to 45 in steps of 5.
    pub ms_max_power: i16,
    /// dBm: -125 to -50 in steps of 5.
    pub rxlev_access_min: i16,
    /// dBm: -53 to -23 in steps of 2.
    pub access_parameter: i16,
    /// A bit for each class that may use the cell, class 1 highest.
    pub subscriber_class: u16,
    pub radio: Option<RadioConfig>,
}

/// The levels as SYSINFO codes them (table 21.65).
impl Cell {
    pub fn ms_max_power_field(&self) -> u8 {
        ((self.ms_max_power - 10) / 5) as u8
    }

    pub fn rxlev_access_min_field(&self) -> u8 {
        ((self.rxlev_access_min + 125) / 5) as u8
    }

    pub fn access_parameter_field(&self) -> u8 {
        ((self.access_parameter + 53) / 2) as u8
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WrittenCell {
    name: String,
    location_area: u16,
    colour_code: u8,
    carriers: Vec<Hertz>,
    duplex_spacing: Hertz,
    duplex_field: Option<u8>,
    #[serde(default)]
    reverse: bool,
    position: Option<Position>,
    neighbours: Option<Vec<String>>,
    #[serde(default)]
    remote: bool,
    ms_max_power: Option<i16>,
    rxlev_access_min: Option<i16>,
    access_parameter: Option<i16>,
    subscriber_class: Option<u16>,
    radio: Option<RadioConfig>,
}

pub(crate) fn resolve(written: &[WrittenCell]) -> Result<Vec<Cell>, Invalid> {
    if !(1..=MAX_CELLS).contains(&written.len()) {
        let remedy = format!("write 1 to {MAX_CELLS} [[cell]] tables; `clearway init` gives an example");
        return Err(Invalid::new("cell", format!("there are {} cells", written.len()), remedy));
    }
    let cells = written.iter().enumerate();
    cells.map(|(at, cell)| cell.resolve(at, written).map_err(|e| e.within(&format!("cell[{at}]")))).collect()
}

impl WrittenCell {
    fn resolve(&self, index: usize, all: &[Self]) -> Result<Cell, Invalid> {
        if self.name.is_empty()
            || self.name.len() > 64
            || self.name.contains(|c: char| c == '/' || c.is_control())
        {
            return Err(Invalid::new("name", "cannot name a cell", "use 1 to 64 characters, without `/`"));
        }
        if all[..index].iter().any(|other| other.name == self.name) {
            return Err(Invalid::new("name", format!("two cells are called `{}`", self.name), "rename one"));
        }
        Invalid::unless_in("location_area", self.location_area, 0..=16_383)?;
        Invalid::unless_in("colour_code", self.colour_code, 1..=63)?;
        self.position.map_or(Ok(()), |position| check_position("position", position))?;
        if let Some(radio) = &self.radio {
            radio.validate().map_err(|e| e.within("radio"))?;
            if let Some(name) = &radio.share {
                let owner = &all[find(all, index, "radio.share", name)?.index()];
                if owner.radio.as_ref().is_none_or(|radio| radio.share.is_some()) {
                    let problem = format!("cell `{name}` has no device of its own");
                    return Err(Invalid::new("radio.share", problem, "name the cell that has the device"));
                }
            }
        }
        Ok(Cell {
            name: self.name.clone(),
            location_area: self.location_area,
            colour_code: self.colour_code,
            plan: FrequencyPlan::new(&self.carriers, self.duplex_spacing, self.duplex_field, self.reverse)?,
            position: self.position,
            neighbours: self.neighbours(index, all)?,
            remote: self.remote,
            ms_max_power: level("ms_max_power", self.ms_max_power.unwrap_or(30), [15, 45], 5)?,
            rxlev_access_min: level(
                "rxlev_access_min",
                self.rxlev_access_min.unwrap_or(-110),
                [-125, -50],
                5,
            )?,
            access_parameter: level("access_parameter", self.access_parameter.unwrap_or(-39), [-53, -23], 2)?,
            subscriber_class: self.subscriber_class.unwrap_or(u16::MAX),
            radio: self.radio.clone(),
        })
    }

    /// Unless they are listed: the other cells, or those nearest in the file if there are too many.
    fn neighbours(&self, index: usize, all: &[Self]) -> Result<Vec<CellId>, Invalid> {
        let Some(names) = &self.neighbours else {
            let first =
                index.saturating_sub(MAX_NEIGHBOURS / 2).min(all.len().saturating_sub(MAX_NEIGHBOURS + 1));
            let others = (first..all.len()).filter(|&other| other != index);
            return Ok(others.take(MAX_NEIGHBOURS).map(|other| CellId(other as u16)).collect());
        };
        if names.len() > MAX_NEIGHBOURS {
            return Err(Invalid::new(
                "neighbours",
                format!("lists {} cells", names.len()),
                "list at most 31",
            ));
        }
        names
            .iter()
            .enumerate()
            .map(|(at, name)| find(all, index, &format!("neighbours[{at}]"), name))
            .collect()
    }
}

/// The cell called `name`, other than the one at `own`.
fn find(all: &[WrittenCell], own: usize, key: &str, name: &str) -> Result<CellId, Invalid> {
    let others = || all.iter().enumerate().filter(|(at, _)| *at != own);
    others().find(|(_, cell)| cell.name == name).map(|(at, _)| CellId(at as u16)).ok_or_else(|| {
        let names: Vec<&str> = others().map(|(_, cell)| cell.name.as_str()).collect();
        Invalid::new(key, format!("no other cell is called `{name}`"), suggest(name, &names))
    })
}

fn level(key: &str, dbm: i16, [low, high]: [i16; 2], step: i16) -> Result<i16, Invalid> {
    if (low..=high).contains(&dbm) && (dbm - low) % step == 0 {
        return Ok(dbm);
    }
    let remedy = format!("use {low} to {high} dBm in steps of {step}");
    Err(Invalid::new(key, format!("{dbm} dBm cannot be broadcast"), remedy))
}
