//! From the keys of a `[[subscriber]]` or `[[group]]` to definitions.

use clearway_air::{Profile, Service, SsiRange};
use clearway_cmce::{Definition, Facet, Role, Value as Setting, facets_of};
use clearway_sdr_config::{Config, Entry, closest};
use serde_json::{Map, Value};

use crate::error::{Error, Result};

/// The key that sets a facet, and the table that can also hold it.
fn key_of(facet: Facet) -> Option<(&'static str, Option<Service>)> {
    Some(match facet {
        Facet::Name => ("name", None),
        Facet::Authorized => ("authorized", None),
        Facet::ProprietarySs => ("proprietary_ss", None),
        Facet::Pc(service) => ("pc", Some(service)),
        Facet::PcNonMember(service) => ("pc_non_member", Some(service)),
        Facet::Ppc(service) | Facet::PpcDeactivated(service) | Facet::PpcActivated(service) => {
            ("ppc", Some(service))
        }
        Facet::PpcNonMember(service) => ("ppc_non_member", Some(service)),
        Facet::Crv(service) => ("crv", Some(service)),
        Facet::AreaSubscribed | Facet::Area(_) => ("areas", None),
        Facet::Members => ("members", None),
        Facet::AreaInhibition => ("area_inhibition", None),
        Facet::Important => ("important", None),
        _ => return None,
    })
}

pub fn role(group: bool) -> Role {
    if group { Role::Group } else { Role::Subscriber }
}

/// Lists `ids`, sets the keys that have a value and withdraws those that are null. Others stay as they are.
pub fn definitions(
    ids: SsiRange,
    role: Role,
    mut keys: Map<String, Value>,
    config: &Config,
) -> Result<Vec<Definition>> {
    keys.insert("id".into(), ids.to_string().into());
    let entry: Entry = serde_json::from_value(keys.clone().into()).map_err(explain)?;
    let cells: Vec<&str> = config.cells.iter().map(|cell| cell.name.as_str()).collect();
    let is_named = |facet| {
        key_of(facet).is_some_and(|(key, service)| {
            let table = service
                .and_then(|service| keys.get(if service == Service::Speech { "speech" } else { "data" }));
            keys.contains_key(key) || table.is_some_and(|table| table.get(key).is_some())
        })
    };
    let named = facets_of(&entry.over(&Profile::default(), role == Role::Group, &cells)?)
        .into_iter()
        .filter(|(facet, _)| is_named(*facet));
    let all = named.chain([(Facet::Role, Some(Setting::Role(role)))]);
    Ok(all.map(|(facet, value)| Definition { ids, facet, value }).collect())
}

/// Withdraws everything, also what is provisioned.
pub fn removal(ids: SsiRange) -> Vec<Definition> {
    let facets = facets_of(&Profile::default()).into_iter().map(|(facet, _)| facet).chain([Facet::Role]);
    facets.map(|facet| Definition { ids, facet, value: None }).collect()
}

fn explain(error: serde_json::Error) -> Error {
    let message = error.to_string();
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = quoted.next().filter(|_| message.starts_with("unknown"));
    match typed.and_then(|typed| Some((typed, closest(typed, quoted)?))) {
        Some((typed, meant)) => {
            Error::invalid(format_args!("unknown key `{typed}`; did you mean `{meant}`?"))
        }
        None => Error::invalid(&message),
    }
}
