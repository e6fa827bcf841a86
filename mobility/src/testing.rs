//! A small network for the parts' tests.

use clearway_air::{CellId, Channel, Mni, Profile, Roster, Ssi, Tsi};

use crate::interface::{Contact, Subscriptions};
use crate::register::Registration;
use crate::settings::{CellSettings, Settings};

pub const HOME: Mni = Mni { mcc: 901, mnc: 1 };
pub const ABROAD: Mni = Mni { mcc: 901, mnc: 2 };
pub const GROUP: Ssi = Ssi(9001);
/// A group that admits nobody.
pub const CLOSED_GROUP: u32 = 9099;

/// Subscribers 100 to 199, and groups 9000 to 9099.
pub struct Listed;

impl Subscriptions for Listed {
    fn is_listed(&self, ssi: Ssi) -> bool {
        self.may_register(ssi) || self.is_group(ssi)
    }

    fn may_register(&self, ssi: Ssi) -> bool {
        (100..200).contains(&ssi.0)
    }

    fn is_group(&self, ssi: Ssi) -> bool {
        (9000..9100).contains(&ssi.0)
    }

    fn may_attach(&self, _: Tsi, group: Ssi) -> bool {
        group != Ssi(CLOSED_GROUP)
    }

    fn profile(&self, _: Ssi) -> Profile {
        Profile::default()
    }

    fn channel_of(&self, _: Ssi, _: CellId, _: &dyn Roster) -> Channel {
        Channel::MCCH
    }
}

/// Five cells, of which the first has the others as neighbours.
pub fn settings() -> Settings {
    let mut cells: Vec<_> =
        (1..=5).map(|location_area| CellSettings { location_area, ..CellSettings::default() }).collect();
    cells[0].neighbours = (1..5).map(CellId).collect();
    Settings { mni: HOME, cells, group_lifetime: 1, migration: true, ..Settings::default() }
}

pub fn tsi(ssi: u32) -> Tsi {
    Tsi { mni: HOME, ssi: Ssi(ssi) }
}

pub fn on_mcch(ssi: u32) -> Contact {
    Contact { cell: CellId(0), channel: Channel::MCCH, address: Ssi(ssi).into() }
}

/// A handset in the first cell, attached to `GROUP`.
pub fn member(ssi: u32) -> Registration {
    let mut registration = Registration::new(tsi(ssi), Ssi(ssi), CellId(0));
    registration.groups.insert(GROUP, 4);
    registration
}
