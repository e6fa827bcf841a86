//! What the settings of each service mean in the directory.

mod area;
mod crt;
mod pc;
mod ppc;

use clearway_air::{Edition, Service, Ssi};
use serde::{Deserialize, Serialize};

use super::{Define, Services, Setting, SsService};
use crate::directory::AREA_NUMBERS;
use crate::{Directory, Facet, Value};

/// One of the four services, in whatever edition.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Supplementary {
    Ppc,
    Pc,
    Crt,
    Area,
}

/// What a request's settings come to.
#[derive(Debug, Default)]
pub(super) struct Edits {
    pub values: Vec<(Facet, Option<Value>)>,
    /// A value was lowered to what may be defined.
    pub lowered: bool,
}

impl From<SsService> for Supplementary {
    fn from(service: SsService) -> Self {
        match service {
            SsService::Ppc(_) => Self::Ppc,
            SsService::Pc => Self::Pc,
            SsService::Crt => Self::Crt,
            SsService::Area => Self::Area,
        }
    }
}

impl Supplementary {
    /// The four of them.
    pub const ALL: [Self; 4] = [Self::Ppc, Self::Pc, Self::Crt, Self::Area];

    /// The service that a facet belongs to.
    pub fn of(facet: Facet) -> Option<Self> {
        Self::ALL.into_iter().find(|service| service.facets().contains(&facet))
    }

    pub(super) fn on_air(self, edition: Edition) -> SsService {
        match self {
            Self::Ppc => SsService::Ppc(edition),
            Self::Pc => SsService::Pc,
            Self::Crt => SsService::Crt,
            Self::Area => SsService::Area,
        }
    }

    pub(super) fn facets(self) -> Vec<Facet> {
        let for_each_service: &[fn(Service) -> Facet] = match self {
            Self::Ppc => &[Facet::Ppc, Facet::PpcNonMember, Facet::PpcDeactivated, Facet::PpcActivated],
            Self::Pc => &[Facet::Pc, Facet::PcNonMember],
            Self::Crt => &[Facet::Crv],
            Self::Area => return AREA_NUMBERS.map(Facet::Area).chain([Facet::AreaSubscribed]).collect(),
        };
        for_each_service.iter().flat_map(|facet| [Service::Speech, Service::Data].map(facet)).collect()
    }

    /// What is defined for `ssi`, as one PDU tells it; nothing if the service is not defined.
    pub(super) fn settings(self, directory: &Directory, ssi: Ssi) -> Vec<Setting> {
        match self {
            Self::Ppc => by_service(|services, service| ppc::setting(directory, ssi, services, service)),
            Self::Pc => by_service(|services, service| pc::setting(directory, ssi, services, service)),
            Self::Crt => by_service(|services, service| crt::setting(directory, ssi, services, service)),
            Self::Area => area::settings(directory, ssi),
        }
    }

    /// The setting that tells a handset that `services` have no definition.
    pub(super) fn undefined(self, services: Services) -> Option<Setting> {
        match self {
            Self::Ppc => Some(Setting::Ppc { services, priority: Default::default(), non_member: None }),
            Self::Pc => Some(Setting::Pc { services, high: Default::default(), low: Default::default() }),
            Self::Crt => {
                Some(Setting::Crv { services, default: Default::default(), max: Default::default() })
            }
            Self::Area => None,
        }
    }
}

impl Setting {
    /// An area holds for all basic services.
    pub fn services(&self) -> Services {
        match self {
            Self::Ppc { services, .. } | Self::Pc { services, .. } | Self::Crv { services, .. } => *services,
            Self::Area { .. } => Services::ALL,
        }
    }
}

/// `None` if a setting is not valid.
pub(super) fn edits(define: &Define) -> Option<Edits> {
    let (mut edits, deactivate) = (Edits::default(), define.deactivate);
    for setting in &define.settings {
        let services = Some(setting.services().each()).filter(|each| !each.is_empty())?;
        match *setting {
            Setting::Area { number, ref shape } => area::edit(&mut edits, number, shape, deactivate)?,
            Setting::Ppc { priority, non_member, .. } => {
                services.iter().try_for_each(|&s| ppc::edit(&mut edits, s, priority, non_member, define))?;
            }
            Setting::Pc { high, low, .. } => {
                services.iter().try_for_each(|&s| pc::edit(&mut edits, s, high, low, deactivate))?;
            }
            Setting::Crv { default, max, .. } => {
                services.iter().try_for_each(|&s| crt::edit(&mut edits, s, default, max, deactivate))?;
            }
        }
    }
    Some(edits)
}

/// The settings of speech and data, as one for all services if they are the same.
fn by_service(setting: impl Fn(Services, Service) -> Option<Setting>) -> Vec<Setting> {
    let common = setting(Services::ALL, Service::Speech);
    if common == setting(Services::ALL, Service::Data) {
        common.into_iter().collect()
    } else {
        setting(Services::SPEECH, Service::Speech)
            .into_iter()
            .chain(setting(Services::DATA, Service::Data))
            .collect()
    }
}
