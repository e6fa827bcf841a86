//! Handsets and groups of other networks (16.4.1.1 b, 16.8.7).
//!
//! ```text
//! handset           visited network          home network
//!    |-- update (USSI) --->|--- Migrate ---------->|
//!    |<- PROCEEDING, alias-|<-- Welcome, profile --|
//!    |-- update (alias) -->|                       |
//!    |<- ACCEPT -----------|--- Attachment ------->|   for each group, to the group's home
//! ```

use clearway_air::sap::Address;
use clearway_air::{Mni, Profile, Roster, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::entity::{Mobility, Output, Sender, Subscriptions};
use crate::pdu::{DLocationUpdateProceeding, RejectCause, ULocationUpdateDemand};

/// Well inside the handset's T351.
const HOME_ANSWERS_WITHIN: u64 = 3 * SlotTime::MULTIFRAME;
const MOST_ARRIVALS: usize = 256;

/// Between the mobility management of two networks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PeerMessage {
    /// To its home: this subscriber is with us.
    Migrate(Ssi),
    /// From its home: it may stay, with this service profile.
    Welcome(Ssi, Box<Profile>),
    /// From its home: it may not stay, or it has turned up elsewhere.
    Remove(Ssi),
    /// To its home: it has gone.
    Left(Ssi),
    /// To a group's home.
    Attachment { group: Ssi, user: Tsi, attached: bool },
    /// From a group's home: this user may not be attached.
    Detach { group: Ssi, user: Tsi },
}

/// A visitor whose home has been asked.
#[derive(Debug)]
pub(crate) struct Arrival {
    sender: Sender,
    demand: ULocationUpdateDemand,
    since: SlotTime,
}

impl Mobility {
    pub(crate) fn arrive(&mut self, sender: Sender, visitor: Tsi, demand: &ULocationUpdateDemand) {
        let (cause, reason) = if !self.settings.migration {
            (RejectCause::MIGRATION_NOT_SUPPORTED, "it belongs to another network; check its MCC and MNC")
        } else if !self.register.linked.contains(&visitor.mni) {
            (RejectCause::NETWORK_FAILURE, "there is no link to its home network")
        } else if self.arrivals.len() >= MOST_ARRIVALS {
            (RejectCause::CONGESTION, "too many handsets are migrating at once")
        } else {
            self.arrivals.insert(visitor, Arrival { sender, demand: demand.clone(), since: self.now });
            return self.tell(visitor.mni, PeerMessage::Migrate(visitor.ssi));
        };
        self.reject(sender, visitor, demand.update_type, cause, reason);
    }

    pub(crate) fn expire_arrivals(&mut self) {
        let late =
            self.arrivals.iter().filter(|(_, arrival)| self.now.since(arrival.since) > HOME_ANSWERS_WITHIN);
        for visitor in late.map(|(&visitor, _)| visitor).collect::<Vec<_>>() {
            self.turn_away(visitor, RejectCause::NETWORK_FAILURE, "its home network does not answer");
        }
    }

    fn turn_away(&mut self, visitor: Tsi, cause: RejectCause, reason: &str) {
        if let Some(Arrival { sender, demand, .. }) = self.arrivals.remove(&visitor) {
            self.reject(sender, visitor, demand.update_type, cause, reason);
        }
    }

    /// `from` must be a network that is linked.
    pub fn handle_peer(&mut self, from: Mni, message: PeerMessage, subscriptions: &dyn Subscriptions) {
        match message {
            PeerMessage::Migrate(ssi)
                if subscriptions.may_register(ssi) && self.register.has_room_abroad() =>
            {
                self.deregister(ssi, "it has migrated", subscriptions);
                if let Some(former) = self.register.away.insert(ssi, from).filter(|&former| former != from) {
                    self.tell(former, PeerMessage::Remove(ssi));
                }
                self.tell(from, PeerMessage::Welcome(ssi, Box::new(subscriptions.profile(ssi))));
            }
            PeerMessage::Migrate(ssi) => self.tell(from, PeerMessage::Remove(ssi)),
            PeerMessage::Welcome(ssi, profile) => {
                self.welcome(Tsi { mni: from, ssi }, *profile, subscriptions)
            }
            PeerMessage::Remove(ssi) => {
                let visitor = Tsi { mni: from, ssi };
                self.turn_away(visitor, RejectCause::ITSI_UNKNOWN, "its home network does not admit it");
                if let Some(alias) = self.register.address(visitor) {
                    self.deregister(alias, "its home network has recalled it", subscriptions);
                }
            }
            PeerMessage::Left(ssi) => {
                if self.register.away.get(&ssi) == Some(&from) {
                    self.register.away.remove(&ssi);
                }
            }
            PeerMessage::Attachment { group, user, attached } => {
                let allowed = subscriptions.is_group(group) && subscriptions.may_attach(user, group);
                self.register.set_remote_member(group, from, user, attached && allowed);
                self.output.push_back(Output::Group(group));
                if attached && !allowed {
                    self.tell(from, PeerMessage::Detach { group, user });
                }
            }
            PeerMessage::Detach { group, user } => {
                if let Some(handset) = self.register.address(user) {
                    self.detach_group(handset, Tsi { mni: from, ssi: group }, subscriptions);
                }
            }
        }
    }

    fn welcome(&mut self, visitor: Tsi, profile: Profile, subscriptions: &dyn Subscriptions) {
        let is_here =
            self.register.address(visitor).is_some_and(|alias| self.register.present(alias).is_some());
        if !is_here && !self.arrivals.contains_key(&visitor) {
            return self.tell(visitor.mni, PeerMessage::Left(visitor.ssi));
        }
        self.output.push_back(Output::Visitor(visitor, Some(profile)));
        let Some(&Arrival { sender, .. }) = self.arrivals.get(&visitor) else { return };
        // After our restart a visitor comes under the alias that we gave it before.
        let wanted = Some(sender.address.ssi()).filter(|&ssi| sender.address == Address::Ssi(ssi));
        let Some(alias) = self.register.alias(visitor, wanted, |ssi| subscriptions.is_listed(ssi)) else {
            return self.turn_away(visitor, RejectCause::CONGESTION, "there is no alias left for it");
        };
        match self.arrivals.remove(&visitor) {
            Some(arrival) if wanted == Some(alias) => {
                self.accept(sender, visitor, &arrival.demand, subscriptions)
            }
            _ => {
                let proceeding = DLocationUpdateProceeding {
                    ssi: alias,
                    address_extension: visitor.mni,
                    ..Default::default()
                };
                self.answer(sender, proceeding);
            }
        }
    }

    /// Notes that the link to `network` is up or down. When it comes up, the other end may have
    /// restarted, so it is told again of its subscribers and groups that are here.
    pub fn set_linked(&mut self, network: Mni, up: bool) {
        self.register.forget_remote_members(network);
        if !up {
            self.register.linked.remove(&network);
            return;
        }
        self.register.linked.insert(network);
        for registration in
            self.register.iter().filter(|registration| registration.present).cloned().collect::<Vec<_>>()
        {
            if registration.handset.mni == network {
                self.tell(network, PeerMessage::Migrate(registration.handset.ssi));
            }
            for &group in registration.groups.keys() {
                if self.register.identity(group).mni == network {
                    self.tell_group_home(group, registration.handset, true);
                }
            }
        }
    }

    /// Gives each visited network the current profiles of our subscribers there.
    pub fn send_profiles(&mut self, subscriptions: &dyn Subscriptions) {
        for (ssi, network) in self.register.away.clone() {
            let welcome = || PeerMessage::Welcome(ssi, Box::new(subscriptions.profile(ssi)));
            self.tell(
                network,
                if subscriptions.may_register(ssi) { welcome() } else { PeerMessage::Remove(ssi) },
            );
        }
    }

    pub(crate) fn come_home(&mut self, ssi: Ssi) {
        if let Some(network) = self.register.away.remove(&ssi) {
            self.tell(network, PeerMessage::Remove(ssi));
        }
    }

    pub(crate) fn visitor_left(&mut self, visitor: Tsi) {
        // Or its next update under that alias would be accepted without its home being asked.
        self.register.forget_alias(visitor);
        self.output.push_back(Output::Visitor(visitor, None));
        self.tell(visitor.mni, PeerMessage::Left(visitor.ssi));
    }

    pub(crate) fn tell_group_home(&mut self, address: Ssi, user: Tsi, attached: bool) {
        let group = self.register.identity(address);
        self.tell(group.mni, PeerMessage::Attachment { group: group.ssi, user, attached });
    }

    fn tell(&mut self, network: Mni, message: PeerMessage) {
        if self.register.linked.contains(&network) {
            self.output.push_back(Output::Peer(network, message));
        }
    }
}
