//! `[[step]]`.

use clearway_air::{SlotTime, Ssi};
use clearway_sdr_config::Invalid;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Scenario, missing, suggest, take};
use crate::action::{Action, optional_mni};

/// Something that happens to a network.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum NetworkAction {
    /// It is off the air for `down` seconds, and comes back knowing only its configuration.
    Restart {
        #[serde(default)]
        down: f64,
    },
    /// Cuts its link to the other networks.
    Unlink {},
    Link {},
    /// A caption, for whoever watches.
    Say {
        text: String,
    },
    /// A command of the control API.
    Operator(clearway_bsc::Command),
}

const NETWORK_VERBS: [&str; 5] = ["restart", "unlink", "link", "operator", "say"];

#[derive(Debug, Clone)]
pub(crate) enum Deed {
    Handset(usize, Action),
    Network(usize, NetworkAction),
}

#[derive(Debug, Clone)]
pub(crate) struct Step {
    /// Slots from the start.
    pub slot: u64,
    pub deed: Deed,
}

#[derive(Deserialize)]
struct Network(#[serde(deserialize_with = "optional_mni")] Option<clearway_air::Mni>);

/// The position of the network that a table's `network` names; without that key, the first.
pub(super) fn network_of(table: &mut Table, scenario: &Scenario) -> Result<usize, Invalid> {
    let remedy = "write \"MCC-MNC\" of a network in this file";
    let Some(Network(Some(mni))) = take(table, "network", remedy)? else { return Ok(0) };
    let found = scenario.networks.iter().position(|config| config.network.mni() == mni);
    found.ok_or_else(|| Invalid::new("network", format!("there is no network {mni}"), remedy))
}

impl Step {
    pub(super) fn read(mut table: Table, scenario: &Scenario) -> Result<Self, Invalid> {
        let remedy = "write the time in seconds, as in at = 8.0";
        let at: f64 = take(&mut table, "at", remedy)?.ok_or_else(|| missing("at", remedy))?;
        if !(0.0..=scenario.duration()).contains(&at) {
            let remedy = format!("use 0 to the `duration`, {} s", scenario.duration());
            return Err(Invalid::new("at", format!("{at} s is outside the scenario"), remedy));
        }
        let deed =
            if table.get("do").and_then(Value::as_str).is_some_and(|verb| NETWORK_VERBS.contains(&verb)) {
                let network = network_of(&mut table, scenario)?;
                let action: NetworkAction = tagged(table)?;
                action.validate()?;
                Deed::Network(network, action)
            } else {
                let remedy = "write the `issi` of a [[handset]]";
                let issi: Option<Ssi> = take(&mut table, "handset", remedy)?;
                let action = tagged(table)?;
                let handset = scenario.handset_numbered(issi.ok_or_else(|| missing("handset", remedy))?)?;
                scenario.check(&action)?;
                Deed::Handset(handset, action)
            };
        Ok(Self { slot: SlotTime::slots(at), deed })
    }
}

impl NetworkAction {
    fn validate(&self) -> Result<(), Invalid> {
        match self {
            Self::Restart { down } => Invalid::unless_in("down", *down, 0.0..=1e6),
            _ => Ok(()),
        }
    }
}

impl Scenario {
    /// Whether a handset of this scenario can do `action`.
    pub(crate) fn check(&self, action: &Action) -> Result<(), Invalid> {
        if let Some((key, remedy)) = action.out_of_range() {
            return Err(Invalid::new(key, format!("`{key}` is out of range"), remedy));
        }
        if let Action::Move { cell, .. } = action {
            self.cell_named(cell)?;
        }
        Ok(())
    }
}

/// Reads a table whose `do` selects its other keys. Serde does not say which key of such a table is
/// wrong: it is the one without which the complaint changes.
fn tagged<T: DeserializeOwned>(table: Table) -> Result<T, Invalid> {
    let read = |table: Table| table.try_into::<T>().map_err(|error| error.message().to_owned());
    let message = match read(table.clone()) {
        Ok(action) => return Ok(action),
        Err(message) => message,
    };
    let mut quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let first = quoted.first().copied().unwrap_or_default();
    if message.starts_with("missing field") {
        return Err(missing(first, &format!("add `{first}`; it has no default")));
    }
    let changes_it = |key: &&String| {
        let mut without = table.clone();
        without.remove(*key);
        *key != "do" && read(without).err().as_ref() != Some(&message)
    };
    let key = table.keys().find(changes_it).map_or("do", String::as_str);
    Err(if message.starts_with("unknown field") {
        Invalid::new(key, format!("unknown key `{first}`"), suggest(first, &quoted[1..]))
    } else if message.starts_with("unknown variant") {
        quoted.extend(NETWORK_VERBS.iter().filter(|_| key == "do"));
        Invalid::new(key, format!("`{first}` is not known here"), suggest(first, &quoted[1..]))
    } else {
        let (problem, expected) = message.rsplit_once(", expected ").unwrap_or((&message, "another value"));
        let expected = match expected {
            "u8" | "u16" | "u32" => "a whole number in its range, without quotes",
            "f64" => "a number, without quotes",
            other => other,
        };
        Invalid::new(key, problem, format!("write {expected}"))
    })
}
