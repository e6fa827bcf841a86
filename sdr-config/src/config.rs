//! The whole configuration, and its `[network]` and `[preemption]` tables.

use std::collections::BTreeMap;
use std::path::Path;

use clearway_air::{CellId, ColourCode, Edition, Mni, PreemptionPolicy, Priority, Provision, Ssi};
use serde::Deserialize;

use crate::cell::{self, WrittenCell};
use crate::entry::{flatten, overlapping};
use crate::statuses::StatusAnswer;
use crate::units::{optional_seconds, seconds, year};
use crate::{CaptureConfig, Cell, ConsoleConfig, Document, Entry, Fault, Invalid, LinkConfig, StoreConfig};

/// A validated configuration. All times are in seconds.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Config {
    pub network: Network,
    pub preemption: PreemptionPolicy,
    /// At least one. A [`CellId`] is a position in this list.
    pub cells: Vec<Cell>,
    /// Rising, and without overlaps.
    pub subscribers: Vec<Provision>,
    /// Rising, and without overlaps among themselves or with the subscribers.
    pub groups: Vec<Provision>,
    pub store: StoreConfig,
    pub console: ConsoleConfig,
    pub capture: CaptureConfig,
    pub link: LinkConfig,
}

/// Which handsets may register.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Admit {
    #[default]
    Listed,
    /// Any handset may register, and attach to any group.
    All,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Network {
    pub mcc: u16,
    pub mnc: u16,
    #[serde(default)]
    pub admit: Admit,
    #[serde(default = "default_seconds::<5>", deserialize_with = "seconds")]
    pub hang_time: f64,
    /// The hang time of an emergency call, if it is longer than the ordinary one.
    #[serde(default = "default_seconds::<30>", deserialize_with = "seconds")]
    pub emergency_hang_time: f64,
    /// The number that plays an over back.
    pub echo: Option<Ssi>,
    /// The group attachment lifetime (16.10.16).
    #[serde(default = "default_lifetime")]
    pub group_lifetime: u8,
    /// Whether a registration is accepted with the SCCH information element (16.10.46).
    #[serde(default)]
    pub scch_information: bool,
    /// How often handsets must register again.
    #[serde(default, deserialize_with = "optional_seconds")]
    pub periodic_update: Option<f64>,
    /// The longest that a call may last.
    #[serde(default, deserialize_with = "optional_seconds")]
    pub call_timeout: Option<f64>,
    #[serde(default = "default_seconds::<60>", deserialize_with = "seconds")]
    pub queue_timeout: f64,
    /// How long a talker's uplink may be silent before it loses the floor.
    #[serde(default = "default_seconds::<3>", deserialize_with = "seconds")]
    pub talker_timeout: f64,
    /// Whether individually addressed call PDUs use the acknowledged link.
    #[serde(default)]
    pub acknowledged_call_signalling: bool,
    /// Seconds by which local time is ahead of UTC: whole quarter hours. It is written `"+02:00"`.
    #[serde(default, deserialize_with = "crate::units::utc_offset")]
    pub utc_offset: i32,
    /// Whether handsets of linked networks may register here.
    #[serde(default)]
    pub migration: bool,
    /// The statuses that raise an alarm, besides 0.
    #[serde(default)]
    pub emergency_statuses: Vec<u16>,
    /// What the operator is shown beside a status's number.
    #[serde(default, deserialize_with = "crate::statuses::names")]
    pub status_names: BTreeMap<u16, String>,
    /// How a handset's status is answered.
    #[serde(default)]
    pub status_answer: StatusAnswer,
    /// Whether a long uplink message gets all its slots in one grant, on a calm control channel.
    #[serde(default = "default_true")]
    pub whole_grants: bool,
}

fn default_seconds<const SECONDS: u8>() -> f64 {
    f64::from(SECONDS)
}

fn default_lifetime() -> u8 {
    1
}

fn default_true() -> bool {
    true
}

pub(crate) fn check_mni(mni: Mni) -> Result<(), Invalid> {
    Invalid::unless_in("mcc", mni.mcc, 0..=1023).and(Invalid::unless_in("mnc", mni.mnc, 0..=16_383))
}

impl Network {
    pub fn mni(&self) -> Mni {
        Mni { mcc: self.mcc, mnc: self.mnc }
    }

    fn validate(&self) -> Result<(), Invalid> {
        check_mni(self.mni())?;
        self.status_answer.validate()?;
        self.echo.map_or(Ok(()), |echo| Invalid::unless_in("echo", echo.0, 1..=Ssi::ALL.0 - 1))?;
        Invalid::unless_in("group_lifetime", self.group_lifetime, 0..=3)?;
        let times = [
            ("hang_time", Some(self.hang_time), 0.0..=3600.0),
            ("emergency_hang_time", Some(self.emergency_hang_time), 0.0..=3600.0),
            ("periodic_update", self.periodic_update, 1.0..=86_400.0),
            ("call_timeout", self.call_timeout, 1.0..=86_400.0),
            ("queue_timeout", Some(self.queue_timeout), 0.0..=86_400.0),
            ("talker_timeout", Some(self.talker_timeout), 0.5..=300.0),
        ];
        times
            .into_iter()
            .try_for_each(|(key, time, range)| time.map_or(Ok(()), |t| Invalid::unless_in(key, t, range)))
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenPreemption {
    #[serde(deserialize_with = "seconds")]
    warning: f64,
    called_user_from: u8,
    emergency_overrides_retention: bool,
    floor_needs_ppc: bool,
    #[serde(deserialize_with = "year")]
    edition: String,
}

impl Default for WrittenPreemption {
    fn default() -> Self {
        let policy = PreemptionPolicy::default();
        Self {
            warning: policy.warning,
            called_user_from: policy.called_user_from.0,
            emergency_overrides_retention: policy.emergency_overrides_retention,
            floor_needs_ppc: policy.floor_needs_ppc,
            edition: "2026".into(),
        }
    }
}

impl WrittenPreemption {
    fn resolve(&self) -> Result<PreemptionPolicy, Invalid> {
        Invalid::unless_in("warning", self.warning, 0.0..=10.0)?;
        Invalid::unless_in("called_user_from", self.called_user_from, 12..=14)?;
        let mut policy = PreemptionPolicy::default();
        policy.warning = self.warning;
        policy.called_user_from = Priority(self.called_user_from);
        policy.emergency_overrides_retention = self.emergency_overrides_retention;
        policy.floor_needs_ppc = self.floor_needs_ppc;
        policy.edition = match self.edition.as_str() {
            "1996" => Edition::Of1996,
            "2026" => Edition::Of2026,
            other => {
                return Err(Invalid::new("edition", format!("{other} is no edition"), "use 2026 or 1996"));
            }
        };
        Ok(policy)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    network: Network,
    #[serde(default)]
    preemption: WrittenPreemption,
    #[serde(default)]
    cell: Vec<WrittenCell>,
    #[serde(default)]
    subscriber: Vec<Entry>,
    #[serde(default)]
    group: Vec<Entry>,
    #[serde(default)]
    store: StoreConfig,
    #[serde(default)]
    console: ConsoleConfig,
    #[serde(default)]
    capture: CaptureConfig,
    #[serde(default)]
    link: LinkConfig,
}

impl Written {
    fn resolve(mut self, folder: &Path) -> Result<Config, Invalid> {
        self.network.validate().map_err(|e| e.within("network"))?;
        self.console.validate().map_err(|e| e.within("console"))?;
        self.link.validate(self.network.mni()).map_err(|e| e.within("link"))?;
        let preemption = self.preemption.resolve().map_err(|e| e.within("preemption"))?;
        let cells = cell::resolve(&self.cell)?;
        let names: Vec<&str> = cells.iter().map(|cell| cell.name.as_str()).collect();
        let subscribers = flatten(&self.subscriber, false, &names)?;
        let groups = flatten(&self.group, true, &names)?;
        for (at, group) in self.group.iter().enumerate() {
            if let Some(subscriber) = overlapping(&subscribers, group.ids()) {
                let problem = format!("{} is also among the subscribers {}", group.ids(), subscriber.ids);
                let remedy = "give groups and subscribers different numbers";
                return Err(Invalid::new(format!("group[{at}].id"), problem, remedy));
            }
        }
        for path in self.link.paths().chain([&mut self.store.path, &mut self.capture.pcap]).flatten() {
            *path = folder.join(&path);
        }
        let Self { network, store, console, capture, link, .. } = self;
        Ok(Config { network, preemption, cells, subscribers, groups, store, console, capture, link })
    }
}

impl Config {
    /// The tables of a configuration, for [`Document::deserialize_table`] to pass over.
    pub const TABLES: [&str; 9] =
        ["network", "preemption", "cell", "subscriber", "group", "store", "console", "capture", "link"];

    /// Reads a configuration file. Relative paths in it start at its folder.
    pub fn load(path: &Path) -> Result<Self, Fault> {
        Self::from_document(&Document::load(path)?, "", &[])
    }

    /// Reads a configuration from text that is no file.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        Self::from_document(&Document::new("configuration", text), "", &[])
    }

    /// Reads the configuration in `table` (`""` for the whole file), passing over the keys in `foreign`.
    pub fn from_document(document: &Document, table: &str, foreign: &[&str]) -> Result<Self, Fault> {
        let (mut written, [subscribers, groups]): (Written, _) = match table {
            "" => document.deserialize_apart(foreign)?,
            _ => (document.deserialize_table(table, foreign)?, Default::default()),
        };
        for (list, apart) in [(&mut written.subscriber, subscribers), (&mut written.group, groups)] {
            if !apart.is_empty() {
                *list = apart;
            }
        }
        written.resolve(document.folder()).map_err(|invalid| document.locate(invalid.within(table)))
    }

    pub fn cell_named(&self, name: &str) -> Option<CellId> {
        self.cells.iter().position(|cell| cell.name == name).map(|at| CellId(at as u16))
    }

    pub fn colour_code(&self, cell: CellId) -> ColourCode {
        ColourCode { mni: self.network.mni(), colour: self.cells[cell.index()].colour_code }
    }

    pub fn is_group(&self, ssi: Ssi) -> bool {
        overlapping(&self.groups, ssi.into()).is_some()
    }
}
