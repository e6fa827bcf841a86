//! Deals the configuration out to the protocol crates, which know nothing of the file.

use clearway_air::{CellId, Channel, Profile, Roster, Ssi, Tsi};
use clearway_cmce::StatusAnswer;
use clearway_cmce::policy::area::Site;
use clearway_cmce::{Cmce, OPERATOR, Role};
use clearway_mobility::pdu::CarrierExtension;
use clearway_mobility::{CellSettings, Subscriptions};
use clearway_sdr_config::{Admit, Cell, Config};

pub(crate) fn for_mobility(config: &Config) -> clearway_mobility::Settings {
    let cell = |cell: &Cell| {
        let (main, plan) = (cell.plan.main(), &cell.plan);
        let mut settings = CellSettings::default();
        settings.location_area = cell.location_area;
        settings.subscriber_class = cell.subscriber_class;
        settings.main_carrier = main.number;
        settings.raster = CarrierExtension {
            band: main.band,
            offset: main.offset,
            duplex_spacing: plan.duplex_field,
            reverse: plan.reverse,
        };
        settings.ms_txpwr_max = cell.ms_max_power_field();
        settings.rxlev_access_min = cell.rxlev_access_min_field();
        settings.neighbours = cell.neighbours.clone();
        settings
    };
    let network = &config.network;
    let mut settings = clearway_mobility::Settings::default();
    settings.mni = network.mni();
    settings.cells = config.cells.iter().map(cell).collect();
    settings.group_lifetime = network.group_lifetime;
    settings.scch_information = network.scch_information;
    settings.periodic_update = network.periodic_update;
    settings.utc_offset = network.utc_offset;
    settings.migration = network.migration;
    settings
}

pub(super) fn for_cmce(config: &Config) -> clearway_cmce::Settings {
    let cell = |cell: &Cell| {
        (Site { name: cell.name.clone(), position: cell.position }, cell.plan.carriers.len() as u8)
    };
    let network = &config.network;
    let mut settings = clearway_cmce::Settings::default();
    settings.mni = network.mni();
    settings.cells = config.cells.iter().map(cell).collect();
    settings.admit_all = network.admit == Admit::All;
    settings.hang_time = network.hang_time;
    settings.emergency_hang_time = network.emergency_hang_time;
    settings.queue_timeout = network.queue_timeout;
    settings.talker_timeout = network.talker_timeout;
    settings.call_timeout = network.call_timeout;
    settings.acknowledged_signalling = network.acknowledged_call_signalling;
    settings.echo = network.echo;
    settings.emergency_statuses = network.emergency_statuses.clone();
    settings.status_names = network.status_names.clone();
    let answer = network.status_answer;
    settings.status_answer =
        answer.enabled.then(|| StatusAnswer::new(answer.from, answer.success, answer.failure));
    settings.preemption = config.preemption;
    settings
}

/// The directory and the calls, as mobility management asks them.
pub(super) struct Admission<'a>(pub &'a Cmce);

impl Admission<'_> {
    /// Whether `ssi` is listed in `role`, or may take it for want of any listing.
    fn can_be(&self, ssi: Ssi, role: Role) -> bool {
        let is_reserved = [Ssi(0), OPERATOR, Ssi::ALL].contains(&ssi) || self.is_echo(ssi);
        !is_reserved
            && self.0.directory().role(ssi).map_or(self.0.settings().admit_all, |listed| listed == role)
    }

    fn is_echo(&self, ssi: Ssi) -> bool {
        self.0.settings().echo == Some(ssi)
    }
}

impl Subscriptions for Admission<'_> {
    fn is_listed(&self, ssi: Ssi) -> bool {
        self.0.directory().role(ssi).is_some()
    }

    fn may_register(&self, ssi: Ssi) -> bool {
        self.can_be(ssi, Role::Subscriber)
    }

    fn is_group(&self, ssi: Ssi) -> bool {
        self.can_be(ssi, Role::Group) || self.is_echo(ssi)
    }

    fn may_attach(&self, user: Tsi, group: Ssi) -> bool {
        self.0.settings().admit_all || self.0.directory().lists_member(group, user).unwrap_or(true)
    }

    fn profile(&self, ssi: Ssi) -> Profile {
        self.0.directory().profile(Tsi { mni: self.0.settings().mni, ssi })
    }

    fn channel_of(&self, handset: Ssi, cell: CellId, roster: &dyn Roster) -> Channel {
        self.0.channel_of(handset, cell, roster)
    }
}
