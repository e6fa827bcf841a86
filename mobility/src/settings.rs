//! The part of the configuration that mobility management needs.

use clearway_air::{CellId, Mni};

use crate::pdu::CarrierExtension;

/// The settings of one network.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The network's own identity.
    pub mni: Mni,
    /// In the order of their [`CellId`].
    pub cells: Vec<CellSettings>,
    /// The group attachment lifetime (16.10.16).
    pub group_lifetime: u8,
    /// Whether an accepted registration carries the SCCH information element.
    pub scch_information: bool,
    /// Seconds after which a silent handset must register again.
    pub periodic_update: Option<f64>,
    /// Seconds by which local time is ahead of UTC.
    pub utc_offset: i32,
    /// Whether handsets of linked networks may register here.
    pub migration: bool,
}

impl Settings {
    pub(crate) fn cell_ids(&self) -> impl Iterator<Item = CellId> + use<> {
        (0..self.cells.len() as u16).map(CellId)
    }
}

/// What a cell broadcasts of itself, and its neighbours of it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct CellSettings {
    pub location_area: u16,
    pub subscriber_class: u16,
    pub main_carrier: u16,
    pub raster: CarrierExtension,
    /// As coded in SYSINFO.
    pub ms_txpwr_max: u8,
    pub rxlev_access_min: u8,
    pub neighbours: Vec<CellId>,
}
