//! A controller's end of all its links: carries its messages to and from the broker.

use std::collections::BTreeMap;

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, Mni, SlotTime};
use clearway_sdr_config::{Config, LinkConfig};

use super::broker::{Broker, LinkError, fresh_epoch, site_name};
use super::session::{Happened, Session};
use super::site::{Description, Upward};
use crate::Controller;

#[derive(Debug)]
struct RemoteCell {
    name: String,
    description: Description,
    session: Session<Description, Request, Upward>,
}

/// Call [`Links::exchange`] in every slot, and take the controller's requests through [`Links::poll_request`].
#[derive(Debug)]
pub struct Links {
    broker: Broker,
    peers: BTreeMap<String, Mni>,
    sites: BTreeMap<CellId, RemoteCell>,
}

impl Links {
    /// `None` if the configuration has neither peers nor remote cells: one process needs no broker.
    /// Remote cells are out of service until their sites are heard.
    pub fn open(config: &Config, controller: &mut Controller) -> Result<Option<Self>, LinkError> {
        let network = config.network.mni();
        let remote = (0..).map(CellId).zip(&config.cells).filter(|(_, cell)| cell.remote).map(|(id, _)| {
            let description = Description::of(config, id);
            let mut session = Session::new(description.clone(), controller.now());
            session.start_at(fresh_epoch());
            (id, RemoteCell { name: site_name(network, id), description, session })
        });
        let sites: BTreeMap<_, _> = remote.collect();
        let peers: BTreeMap<_, _> =
            config.link.peers.iter().map(|peer| (peer.mni().to_string(), peer.mni())).collect();
        if sites.is_empty() && peers.is_empty() {
            return Ok(None);
        }
        controller.start_links_at(fresh_epoch());
        sites.keys().for_each(|&cell| controller.set_in_service(cell, false));
        Ok(Some(Self { broker: Broker::connect(&config.link, network.to_string())?, peers, sites }))
    }

    /// Finds what [`Links::open`] and [`Site::connect`](crate::Site::connect) would refuse in `[link]`,
    /// without connecting.
    pub fn check(config: &LinkConfig) -> Result<(), LinkError> {
        Broker::check(config)
    }

    /// Gives the controller what has come in.
    pub fn exchange(&mut self, controller: &mut Controller) {
        let now = controller.now();
        for delivery in self.broker.deliveries() {
            let site = self.sites.values_mut().find(|site| site.name == delivery.from);
            let taken = match (self.peers.get(&delivery.from), site) {
                (Some(&from), _) => delivery.read().map(|message| controller.handle_peer(from, message)),
                (_, Some(site)) => delivery.read().map(|envelope| site.session.receive(envelope, now)),
                _ => None,
            };
            taken.unwrap_or_else(|| controller.count_malformed());
        }
        for (&cell, site) in &mut self.sites {
            site.session.tick(now);
            while let Some(happened) = site.session.poll() {
                match happened {
                    Happened::Up(theirs) => {
                        controller.set_in_service(cell, site.description.agrees_with(&theirs))
                    }
                    Happened::Down => controller.set_in_service(cell, false),
                    Happened::Data((then, indication)) => {
                        controller.handle_indication(cell, &retimed(indication, then, now))
                    }
                    Happened::WrongVersion => controller.count_malformed(),
                }
            }
        }
    }

    /// The controller's next request for a cell on this machine. The others go to their sites, and
    /// when none is left, all that waits goes to the broker.
    pub fn poll_request(&mut self, controller: &mut Controller) -> Option<(CellId, Request)> {
        while let Some((cell, request)) = controller.poll_request() {
            match self.sites.get_mut(&cell) {
                Some(site) => site.session.send(request),
                None => return Some((cell, request)),
            }
        }
        while let Some((to, message)) = controller.poll_peer() {
            self.broker.send(&to.to_string(), &message);
        }
        for site in self.sites.values_mut() {
            while let Some(envelope) = site.session.poll_transmit() {
                self.broker.send(&site.name, &envelope);
            }
        }
        None
    }
}

/// Moves an indication's slot from the site's count, which was `then`, to ours.
fn retimed(mut indication: Indication, then: SlotTime, now: SlotTime) -> Indication {
    if let Indication::Report(.., time) | Indication::Received(clearway_air::sap::Incoming { time, .. }) =
        &mut indication
    {
        *time = SlotTime((now + time.0).since(then));
    }
    indication
}
