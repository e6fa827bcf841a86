//! The part of the configuration that mobility management needs.

use clearway_air::{CellId, Mni};

use crate::pdu::CarrierExtension;

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    pub mni: Mni,
    pub cells: Vec<CellSettings>,
    /// The group attachment lifetime (16.10.16).
    pub group_lifetime: u8,
    pub scch_information: bool,
    /// Seconds after which a silent handset must register again.
    pub periodic_update: Option<f64>,
    /// Seconds by which local time is ahead of UTC.
    pub utc_offset: i32,
    /// Whether handsets of linked networks may register here.
    pub migration: bool,
}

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
