//! What call control and short data both work with: the time, the settings, who is where, the
//! channels, the media switch, the endpoints and the way out.

use std::collections::BTreeMap;

use clearway_air::sap::{Handle, Request};
use clearway_air::{CallId, CellId, Channel, Location, Mni, Priority, Roster, SlotTime, Ssi, Tsi};

use crate::directory::{Directory, Role};
use crate::endpoint::{EndpointId, Endpoints};
use crate::events::Event;
use crate::media::MediaSwitch;
use crate::outbox::{Outbox, Output, Purpose};
use crate::pdu::Party;
use crate::peer::{Body, Peer, PeerMessage};
use crate::policy::area::Site;
use crate::resources::ChannelPool;
use crate::settings::Settings;

/// The owner of all that a [`Cx`] lends.
#[derive(Debug)]
pub(crate) struct World {
    pub now: SlotTime,
    pub settings: Settings,
    pub directory: Directory,
    /// The networks whose link is up.
    pub peers: BTreeMap<Mni, Peer>,
    pub channels: ChannelPool<CallId>,
    pub media: MediaSwitch,
    pub endpoints: Endpoints,
    pub outbox: Outbox,
}

impl World {
    pub fn new(settings: Settings, directory: Directory, now: SlotTime) -> Self {
        Self {
            now,
            channels: ChannelPool::new(settings.cells.iter().map(|(_, carriers)| *carriers)),
            settings,
            directory,
            peers: BTreeMap::new(),
            media: MediaSwitch::default(),
            endpoints: Endpoints::default(),
            outbox: Outbox::default(),
        }
    }

    pub fn with<'a>(&'a mut self, roster: &'a dyn Roster) -> Cx<'a> {
        let Self { now, settings, directory, peers, channels, media, endpoints, outbox } = self;
        Cx { now: *now, settings, directory, peers, roster, channels, media, endpoints, outbox }
    }
}

/// The context of one step: the [`World`], and the register that mobility management lends.
pub(crate) struct Cx<'a> {
    pub now: SlotTime,
    pub settings: &'a Settings,
    pub directory: &'a Directory,
    pub peers: &'a BTreeMap<Mni, Peer>,
    pub roster: &'a dyn Roster,
    pub channels: &'a mut ChannelPool<CallId>,
    pub media: &'a mut MediaSwitch,
    pub endpoints: &'a mut Endpoints,
    pub outbox: &'a mut Outbox,
}

/// Where handsets listen. Call control knows that, and short data needs it.
pub(crate) trait Whereabouts {
    /// The channels of `cell` on which a handset may be listening, the likeliest first. The control
    /// channel is always among them.
    fn channels_of(&self, roster: &dyn Roster, handset: Ssi, cell: CellId) -> Vec<Channel>;
}

impl Cx<'_> {
    pub fn home(&self) -> Mni {
        self.settings.mni
    }

    pub fn ours(&self, ssi: Ssi) -> Tsi {
        Tsi { mni: self.home(), ssi }
    }

    /// Whom a handset means by the party in its PDU. An alias on our air stands for a foreign identity.
    pub fn identify(&self, party: Party) -> Option<Tsi> {
        let named = party.tsi(self.home())?;
        Some(if named.mni == self.home() { self.roster.identity(named.ssi) } else { named })
    }

    pub fn is_registered(&self, user: Tsi) -> bool {
        matches!(self.roster.locate(user), Location::Here { .. })
    }

    pub fn is_attached(&self, handset: Ssi, group: Ssi) -> bool {
        self.roster.groups(handset).contains(&group)
    }

    /// The air addresses and identities of a group's handsets that are registered in `cell`.
    pub fn attached_in(&self, group: Ssi, cell: CellId) -> Vec<(Ssi, Tsi)> {
        let attached = self.roster.attached(group).into_iter().map(|ssi| (ssi, self.roster.identity(ssi)));
        attached.filter(|&(ssi, tsi)| self.roster.locate(tsi) == Location::Here { cell, ssi }).collect()
    }

    /// What one of our addresses stands for; `None` if that cannot be told.
    pub fn role(&self, ssi: Ssi) -> Option<Role> {
        if let Some(listed) = self.directory.role(ssi) {
            return Some(listed);
        }
        if self.roster.locate(self.ours(ssi)) != Location::Absent {
            return Some(Role::Subscriber);
        }
        let has_members = !self.roster.cells(ssi).is_empty() || !self.roster.networks(ssi).is_empty();
        has_members.then_some(Role::Group)
    }

    pub fn endpoint_at(&self, identity: Tsi) -> Option<EndpointId> {
        EndpointId::at(identity, self.settings)
    }

    pub fn site(&self, cell: CellId) -> &Site {
        let (site, _) = &self.settings.cells[cell.index()];
        site
    }

    pub fn cells(&self) -> impl Iterator<Item = CellId> + use<> {
        (0..self.settings.cells.len() as u16).map(CellId)
    }

    /// Whether a call of this priority warns those whom it pre-empts (rule V7).
    pub fn gives_warning(&self, priority: Priority) -> bool {
        self.settings.preemption.warning > 0.0 && priority != Priority::EMERGENCY
    }

    /// Whether a linked network has SS-AS.
    pub fn selects_areas(&self, network: Mni) -> bool {
        self.peers.get(&network).is_some_and(|peer| peer.area_selection)
    }

    pub fn in_seconds(&self, seconds: f64) -> SlotTime {
        self.now + SlotTime::slots(seconds)
    }

    pub fn has_passed(&self, seconds: f64, since: SlotTime) -> bool {
        self.now.since(since) >= SlotTime::slots(seconds)
    }

    pub fn emit(&mut self, event: Event) {
        self.outbox.push(Output::Event(event));
    }

    pub fn request(&mut self, cell: CellId, request: Request) {
        self.outbox.push(Output::Request(cell, request));
    }

    pub fn expect_report(&mut self, purpose: Purpose) -> Handle {
        self.outbox.expect_report(purpose, self.now)
    }

    /// Sends to a linked network, if its link is up.
    pub fn tell(&mut self, network: Mni, body: Body) {
        if self.peers.contains_key(&network) {
            self.outbox.push(Output::Peer(network, PeerMessage(Box::new(body))));
        }
    }
}
