//! The keys of `[network]` that are about status messages.

use std::collections::BTreeMap;

use clearway_air::Ssi;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::Invalid;

/// `[network.status_answer]`: the status with which the network answers each status of a handset.
///
/// The defaults are the TCCA's interoperability profile as other stations cite it, and so second-hand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StatusAnswer {
    /// Without an answer, commercial handsets repeat their status and then show a failure.
    pub enabled: bool,
    /// The address that it comes from.
    pub from: Ssi,
    /// For a status that was passed on or is being held.
    pub success: u16,
    /// For one that cannot be delivered.
    pub failure: u16,
}

impl Default for StatusAnswer {
    fn default() -> Self {
        Self { enabled: true, from: Ssi(0xff_fffd), success: 0xfe00, failure: 0xfe01 }
    }
}

impl StatusAnswer {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_in("status_answer.from", self.from.0, 1..=Ssi::ALL.0)
    }
}

/// A table from status numbers to names. TOML has only strings for keys.
pub(crate) fn names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<u16, String>, D::Error> {
    let mut names = BTreeMap::new();
    for (key, name) in BTreeMap::<String, String>::deserialize(deserializer)? {
        let number = match key.strip_prefix("0x").or(key.strip_prefix("0X")) {
            Some(digits) => u16::from_str_radix(digits, 16),
            None => key.parse(),
        };
        let number = number.map_err(|_| {
            D::Error::custom(format!(
                "`{key}` is not a status; write a number up to 65535, as in 32780 = \"Man down\""
            ))
        })?;
        if names.insert(number, name).is_some() {
            return Err(D::Error::custom(format!("status {number} has two names; remove one")));
        }
    }
    Ok(names)
}
