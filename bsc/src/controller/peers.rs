//! The controller's ends of its links to other networks. Only configured peers have one.

use std::collections::BTreeMap;

use clearway_air::{Mni, SlotTime, Tsi};
use clearway_cmce::Cmce;
use clearway_sdr_config::Config;

use super::Controller;
use super::settings::Admission;
use crate::events::NetworkEvent;
use crate::link::session::Happened;
use crate::link::{PeerData, PeerMessage, PeerSession};

#[derive(Debug)]
pub(super) struct Link {
    pub session: PeerSession,
    area_selection: bool,
}

pub(super) fn links(config: &Config, cmce: &Cmce, now: SlotTime) -> BTreeMap<Mni, Link> {
    let sites: Vec<_> = cmce.settings().cells.iter().map(|(site, _)| site.clone()).collect();
    let link = |area_selection| Link { session: PeerSession::new(sites.clone(), now), area_selection };
    config.link.peers.iter().map(|peer| (peer.mni(), link(peer.area_selection))).collect()
}

impl Controller {
    /// A message from a network that is no peer, or one that makes no sense, is dropped and counted.
    pub fn handle_peer(&mut self, from: Mni, message: PeerMessage) {
        match self.links.get_mut(&from) {
            Some(link) => link.session.receive(message.0, self.now),
            None => self.count_malformed(),
        }
        self.follow_link(from);
    }

    pub fn poll_peer(&mut self) -> Option<(Mni, PeerMessage)> {
        self.links.iter_mut().find_map(|(&to, link)| Some((to, PeerMessage(link.session.poll_transmit()?))))
    }

    /// As [`PeerSession::start_at`], for every link.
    pub(crate) fn start_links_at(&mut self, epoch: u64) {
        for link in self.links.values_mut() {
            link.session.start_at(epoch);
        }
    }

    /// Counts a link message that has been dropped. Only the 1st, the 10th, the 100th... is an event.
    pub(crate) fn count_malformed(&mut self) {
        self.malformed += 1;
        if self.malformed == 10u64.pow(self.malformed.ilog10()) {
            self.emit(NetworkEvent::MalformedLinkMessages { count: self.malformed });
        }
    }

    pub(super) fn tell(&mut self, network: Mni, data: PeerData) {
        self.links.get_mut(&network).into_iter().for_each(|link| link.session.send(data.clone()));
    }

    pub(super) fn tick_links(&mut self) {
        self.links.values_mut().for_each(|link| link.session.tick(self.now));
        for network in self.links.keys().copied().collect::<Vec<_>>() {
            self.follow_link(network);
        }
    }

    /// Who has registered or attached abroad may be owed assignments.
    fn handle_mobility_peer(&mut self, network: Mni, message: clearway_mobility::PeerMessage) {
        use clearway_mobility::PeerMessage::{Attachment, Migrate};
        self.mobility.handle_peer(network, message.clone(), &Admission(&self.cmce));
        let home = self.directory().home();
        self.manage(|management, cx| match message {
            Migrate(ssi) => management.attached(cx, Tsi { mni: home, ssi }),
            Attachment { group, attached: true, .. } => management.attached_abroad(cx, group),
            _ => {}
        });
    }

    fn follow_link(&mut self, network: Mni) {
        while let Some(link) = self.links.get_mut(&network)
            && let Some(happened) = link.session.poll()
        {
            match happened {
                Happened::Up(sites) => {
                    self.cmce.link_up(network, sites, link.area_selection);
                    self.mobility.set_linked(network, true);
                    self.emit(NetworkEvent::Link { network, up: true });
                }
                Happened::Down => {
                    self.mobility.set_linked(network, false);
                    self.cmce.link_down(network, self.mobility.roster());
                    self.services.management.peer_lost(network);
                    self.emit(NetworkEvent::Link { network, up: false });
                }
                Happened::Data(PeerData::Mobility(message)) => self.handle_mobility_peer(network, message),
                Happened::Data(PeerData::Ss(message)) => {
                    self.manage(|management, cx| management.handle_peer(cx, network, *message));
                }
                Happened::Data(PeerData::Call(message)) => {
                    if !self.cmce.handle_peer(network, message, self.mobility.roster()) {
                        self.count_malformed();
                    }
                }
                Happened::WrongVersion => self.count_malformed(),
            }
            self.settle();
        }
    }
}
