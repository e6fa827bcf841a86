//! Scenario files: a configuration, handsets, what their users do, and what is to come of it.

mod expect;
mod handsets;
mod steps;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use clearway_air::{CellId, SlotTime, Ssi};
use clearway_sdr_config::{Config, Document, Fault, Invalid, closest};
use serde::Deserialize;
use toml::Table;

pub(crate) use self::expect::Expectation;
pub(crate) use self::handsets::Placed;
pub(crate) use self::steps::{Deed, NetworkAction, Step};
use crate::handset::Site;
use crate::load::Load;

const TABLES: [&str; 6] = ["sim", "handset", "step", "expect", "load", "other"];
/// A month, in seconds.
const LONGEST: f64 = 31.0 * 86_400.0;

/// What the air is made of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AirKind {
    #[default]
    Samples,
    Blocks,
}

/// `[sim]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub duration: f64,
    #[serde(default)]
    pub air: AirKind,
    /// The share of blocks that are lost, on air made of blocks.
    #[serde(default)]
    pub loss: f64,
    pub sample_rate: Option<u32>,
    /// Slots from the end of an uplink slot to the first downlink slot that can answer it.
    #[serde(default = "one")]
    pub latency: u8,
    /// Seconds from the start to the wrap of the hyperframe number.
    pub hyperframe_wraps_in: Option<f64>,
    /// At the end no call may be left, and no channel allocated.
    #[serde(default)]
    pub ends_idle: bool,
    /// The slot of the multiframe in which the scenario's time 0 falls.
    #[serde(skip)]
    shift: u64,
}

fn one() -> u8 {
    1
}

impl Settings {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_in("duration", self.duration, 0.001..=LONGEST)?;
        Invalid::unless_in("loss", self.loss, 0.0..=1.0)?;
        Invalid::unless_in("latency", self.latency, 1..=12)?;
        Invalid::unless_in("hyperframe_wraps_in", self.hyperframe_wraps_in.unwrap_or(0.0), 0.0..=LONGEST)?;
        Invalid::unless_in("sample_rate", self.sample_rate.unwrap_or(576_000), 64_000..=8_000_000)?;
        if self.loss > 0.0 && self.air == AirKind::Samples {
            let remedy = "set air = \"blocks\", or give the handsets a lower `snr`";
            return Err(Invalid::new("loss", "samples are not lost by the block", remedy));
        }
        Ok(())
    }

    pub fn start(&self) -> SlotTime {
        let wrap = (u64::from(u16::MAX) + 1) * SlotTime::HYPERFRAME;
        let before = |seconds| SlotTime::slots(seconds).next_multiple_of(SlotTime::MULTIFRAME);
        SlotTime(self.hyperframe_wraps_in.map_or(0, |seconds| wrap - before(seconds))) + self.shift
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    sim: Settings,
    #[serde(default)]
    handset: Vec<handsets::Written>,
    #[serde(default)]
    step: Vec<Table>,
    #[serde(default)]
    expect: Vec<Table>,
    #[serde(default)]
    load: Vec<Load>,
    #[serde(default)]
    other: Vec<Table>,
}

/// One cell of one network.
#[derive(Debug, Clone)]
pub(crate) struct Cell {
    pub network: usize,
    pub id: CellId,
    pub site: Arc<Site>,
}

/// A validated scenario.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// The file's own network, then those of its `[[other]]` tables.
    pub networks: Vec<Config>,
    pub(crate) settings: Settings,
    pub(crate) cells: Vec<Cell>,
    pub(crate) handsets: Vec<Placed>,
    pub(crate) by_issi: HashMap<Ssi, usize>,
    /// In order of time.
    pub(crate) steps: Vec<Step>,
    pub(crate) expectations: Vec<Expectation>,
    pub(crate) loads: Vec<Load>,
}

/// The remedy for a name that is none of `known`.
pub(crate) fn suggest(typed: &str, known: &[&str]) -> String {
    match closest(typed, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "remove it".into(),
        None => format!("use one of {}", known.join(", ")),
    }
}

impl Scenario {
    pub fn load(path: &Path) -> Result<Self, Fault> {
        Self::from_document(&Document::load(path)?)
    }

    /// Reads a scenario from text that is no file.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        Self::from_document(&Document::new("scenario", text))
    }

    /// Seconds of air time.
    pub fn duration(&self) -> f64 {
        self.settings.duration
    }

    /// The same scenario with every step and expectation `seconds` later in the multiframe, to the
    /// nearest slot. It is the cells' counters that move, so events keep the times of the file.
    #[must_use]
    pub fn shifted(&self, seconds: f64) -> Self {
        let slots = (seconds / SlotTime::SECONDS).round().rem_euclid(SlotTime::MULTIFRAME as f64) as u64;
        let mut shifted = self.clone();
        shifted.settings.shift = (self.settings.shift + slots) % SlotTime::MULTIFRAME;
        shifted
    }

    /// The same scenario on air made of blocks, which is much faster. Noise and fading do not apply there.
    #[must_use]
    pub fn on_blocks(&self) -> Self {
        let mut scenario = self.clone();
        scenario.settings.air = AirKind::Blocks;
        scenario
    }

    /// The handsets, each with the groups in its scan list.
    pub fn handsets(&self) -> impl Iterator<Item = (Ssi, Vec<Ssi>)> {
        let plugs = self.handsets.iter().map(|handset| &handset.codeplug);
        plugs.map(|plug| (plug.itsi.ssi, plug.groups.iter().map(|group| group.ssi).collect()))
    }

    fn from_document(document: &Document) -> Result<Self, Fault> {
        let mut networks = vec![Config::from_document(document, "", &TABLES)?];
        let written: Written = document.deserialize_table("", &Config::TABLES)?;
        for at in 0..written.other.len() {
            networks.push(Config::from_document(document, &format!("other[{at}]"), &[])?);
        }
        Self::resolve(networks, written).map_err(|invalid| document.locate(invalid))
    }

    fn resolve(networks: Vec<Config>, written: Written) -> Result<Self, Invalid> {
        written.sim.validate().map_err(|e| e.within("sim"))?;
        let mut scenario = Self {
            cells: cells(&networks)?,
            networks,
            settings: written.sim,
            handsets: Vec::new(),
            by_issi: HashMap::new(),
            steps: Vec::new(),
            expectations: Vec::new(),
            loads: written.load,
        };
        for (at, handset) in written.handset.iter().enumerate() {
            handset.add_to(&mut scenario).map_err(|e| e.within(&format!("handset[{at}]")))?;
        }
        for (at, step) in written.step.into_iter().enumerate() {
            let step = Step::read(step, &scenario).map_err(|e| e.within(&format!("step[{at}]")))?;
            scenario.steps.push(step);
        }
        scenario.steps.sort_by_key(|step| step.slot);
        for (at, expectation) in written.expect.into_iter().enumerate() {
            let expectation =
                Expectation::read(expectation, &scenario).map_err(|e| e.within(&format!("expect[{at}]")))?;
            scenario.expectations.push(expectation);
        }
        for (at, load) in scenario.loads.iter().enumerate() {
            load.validate(&scenario).map_err(|e| e.within(&format!("load[{at}]")))?;
        }
        Ok(scenario)
    }

    pub(crate) fn cell_named(&self, name: &str) -> Result<&Cell, Invalid> {
        self.cells.iter().find(|cell| cell.site.name == name).ok_or_else(|| {
            let names: Vec<_> = self.cells.iter().map(|cell| cell.site.name.as_str()).collect();
            Invalid::new("cell", format!("no cell is called `{name}`"), suggest(name, &names))
        })
    }

    pub(crate) fn handset_numbered(&self, issi: Ssi) -> Result<usize, Invalid> {
        let remedy = "add a [[handset]] with this `issi`, or correct the number";
        self.by_issi
            .get(&issi)
            .copied()
            .ok_or_else(|| Invalid::new("handset", format!("there is no handset {issi}"), remedy))
    }
}

fn cells(networks: &[Config]) -> Result<Vec<Cell>, Invalid> {
    let mut cells: Vec<Cell> = Vec::new();
    for (network, config) in networks.iter().enumerate() {
        let table = network.checked_sub(1).map_or(String::new(), |other| format!("other[{other}]."));
        if networks[..network].iter().any(|earlier| earlier.network.mni() == config.network.mni()) {
            let problem = format!("two networks are {}", config.network.mni());
            return Err(Invalid::new(
                format!("{table}network.mnc"),
                problem,
                "give each its own `mcc` and `mnc`",
            ));
        }
        for (at, cell) in config.cells.iter().enumerate() {
            if cells.iter().any(|other| other.site.name == cell.name) {
                let problem = format!("two networks have a cell called `{}`", cell.name);
                return Err(Invalid::new(format!("{table}cell[{at}].name"), problem, "rename one"));
            }
            let carriers = cell.plan.carriers.iter().map(|carrier| carrier.downlink).collect();
            let site = Arc::new(Site { index: cells.len(), name: cell.name.clone(), carriers });
            cells.push(Cell { network, id: CellId(at as u16), site });
        }
    }
    Ok(cells)
}

/// Takes `key` out of a table that is read by hand.
fn take<T: serde::de::DeserializeOwned>(
    table: &mut Table,
    key: &str,
    remedy: &str,
) -> Result<Option<T>, Invalid> {
    let read = |value: toml::Value| {
        let problem = format!("`{key}` cannot be {value}");
        value.try_into().map_err(|_| Invalid::new(key, problem, remedy))
    };
    table.remove(key).map(read).transpose()
}

fn missing(key: &str, remedy: &str) -> Invalid {
    Invalid::new("", format!("`{key}` is missing"), remedy)
}
