//! The state of the network at one moment, for the console and for tests.

use clearway_air::{BurstQuality, CellId, Mni, Position, SlotTime, Ssi};
use clearway_cmce::CallView;
use clearway_mobility::Registration;
use serde::{Deserialize, Serialize};

use super::Controller;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    pub slot: SlotTime,
    pub network: Mni,
    pub cells: Vec<CellView>,
    pub calls: Vec<CallView>,
    pub links: Vec<LinkView>,
    /// Link messages that were dropped because they could not be read, or were from a stranger.
    pub malformed_link_messages: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CellView {
    pub cell: CellId,
    pub name: String,
    pub position: Option<Position>,
    pub carriers: u8,
    pub in_service: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkView {
    pub network: Mni,
    pub up: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandsetView {
    #[serde(flatten)]
    pub registration: Registration,
    /// When its last message was received, and how well.
    pub heard: Option<SlotTime>,
    pub quality: Option<BurstQuality>,
}

impl Controller {
    /// Its size depends on the cells and calls, not on the subscribers: see [`Controller::handsets`].
    pub fn snapshot(&self) -> Snapshot {
        let cells = (0..).map(CellId).zip(&self.cmce.settings().cells).zip(&self.in_service);
        let cells = cells.map(|((cell, (site, carriers)), &in_service)| CellView {
            cell,
            name: site.name.clone(),
            position: site.position,
            carriers: *carriers,
            in_service,
        });
        Snapshot {
            slot: self.now,
            network: self.cmce.settings().mni,
            cells: cells.collect(),
            calls: self.cmce.calls().collect(),
            links: self
                .links
                .iter()
                .map(|(&network, link)| LinkView { network, up: link.session.is_up() })
                .collect(),
            malformed_link_messages: self.malformed,
        }
    }

    /// Every handset in the register, by air address.
    pub fn handsets(&self) -> impl Iterator<Item = HandsetView> {
        self.handsets_from(Ssi(0))
    }

    pub fn handsets_present(&self) -> usize {
        self.mobility.registrations(Ssi(0)).filter(|registration| registration.present).count()
    }

    pub fn handsets_from(&self, first: Ssi) -> impl Iterator<Item = HandsetView> {
        self.mobility.registrations(first).map(|registration| {
            let (heard, quality) = self.heard.get(&registration.ssi).copied().unzip();
            HandsetView { registration: registration.clone(), heard, quality }
        })
    }
}
