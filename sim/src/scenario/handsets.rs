//! `[[handset]]`.

use std::sync::Arc;

use clearway_air::{Mni, Ssi, Tsi};
use clearway_sdr_config::Invalid;
use serde::Deserialize;

use super::Scenario;
use crate::action::{Who, optional_mni};
use crate::channel::{Fading, Link};
use crate::handset::{Codeplug, Options, Site};

const MOST_HANDSETS: usize = 20_000;
const MOST_GROUPS: usize = 1000;
/// Es/N0 from which a static channel loses nothing.
const LOSSLESS_SNR: f32 = 20.0;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Written {
    issi: Ssi,
    #[serde(default)]
    groups: Vec<Who>,
    cell: Option<String>,
    /// Without it, the network of its cell.
    #[serde(default, deserialize_with = "optional_mni")]
    home: Option<Mni>,
    /// It waits for a `power_on`.
    #[serde(default)]
    off: bool,
    /// That many handsets, numbered from `issi`.
    count: Option<u32>,
    /// After this many of them, the numbers of the groups rise by one.
    per_group: Option<u32>,
    snr: Option<f32>,
    #[serde(default)]
    channel: Fading,
    /// Hz.
    #[serde(default)]
    frequency_offset: f64,
    #[serde(default)]
    km: f64,
    /// C/I in dB.
    co_channel: Option<f32>,
    adjacent: Option<f32>,
    #[serde(default)]
    options: Options,
}

/// A handset, and where it stands at first.
#[derive(Debug, Clone)]
pub(crate) struct Placed {
    pub codeplug: Codeplug,
    pub site: Arc<Site>,
    pub link: Link,
    pub off: bool,
}

impl Placed {
    pub fn has_lossless_link(&self) -> bool {
        let Link { snr_db, fading, co_channel_db, adjacent_db, .. } = self.link;
        snr_db >= LOSSLESS_SNR && fading == Fading::Static && co_channel_db.or(adjacent_db).is_none()
    }
}

impl Written {
    fn link(&self) -> Result<Link, Invalid> {
        let link = Link {
            snr_db: self.snr.unwrap_or(30.0),
            fading: self.channel,
            frequency_offset_hz: self.frequency_offset,
            // There and back.
            delay_us: self.km * 6.671,
            co_channel_db: self.co_channel,
            adjacent_db: self.adjacent,
        };
        Invalid::unless_in("snr", link.snr_db, -20.0..=70.0)?;
        Invalid::unless_in("frequency_offset", self.frequency_offset, -5000.0..=5000.0)?;
        Invalid::unless_in("km", self.km, 0.0..=60.0)?;
        Invalid::unless_in("co_channel", self.co_channel.unwrap_or(0.0), -20.0..=100.0)?;
        Invalid::unless_in("adjacent", self.adjacent.unwrap_or(0.0), -70.0..=100.0)?;
        Ok(link)
    }

    pub fn add_to(&self, scenario: &mut Scenario) -> Result<(), Invalid> {
        let (count, per_group) = (self.count.unwrap_or(1), self.per_group.unwrap_or(u32::MAX));
        Invalid::unless_in("count", count as usize, 1..=MOST_HANDSETS - scenario.handsets.len())?;
        Invalid::unless_in("issi", self.issi.0, 1..=Ssi::ALL.0 - count)?;
        Invalid::unless_in("per_group", per_group, 1..=u32::MAX)?;
        if self.groups.len() > MOST_GROUPS
            || self.groups.iter().any(|g| g.ssi.0 + (count - 1) / per_group > Ssi::ALL.0)
        {
            return Err(Invalid::new(
                "groups",
                "there are too many",
                "list at most 1000, each below 16777216",
            ));
        }
        self.options.validate().map_err(|e| e.within("options"))?;
        let cell = self.cell.as_ref().map_or(Ok(&scenario.cells[0]), |name| scenario.cell_named(name))?;
        let (site, mni) =
            (cell.site.clone(), self.home.unwrap_or(scenario.networks[cell.network].network.mni()));
        let link = self.link()?;
        for nth in 0..count {
            let ssi = Ssi(self.issi.0 + nth);
            if scenario.by_issi.insert(ssi, scenario.handsets.len()).is_some() {
                return Err(Invalid::new(
                    "issi",
                    format!("two handsets are {ssi}"),
                    "give each its own number",
                ));
            }
            let mut groups: Vec<Who> = Vec::new();
            for group in
                self.groups.iter().map(|&group| Who { ssi: Ssi(group.ssi.0 + nth / per_group), ..group })
            {
                groups.extend((!groups.contains(&group)).then_some(group));
            }
            let codeplug = Codeplug { itsi: Tsi { mni, ssi }, groups, options: self.options.clone() };
            scenario.handsets.push(Placed { codeplug, site: site.clone(), link, off: self.off });
        }
        Ok(())
    }
}
