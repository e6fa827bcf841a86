//! Layer 3 of a whole network: mobility management, call control and the services' management, joined.
//!
//! Like them it does no I/O and reads no clock. Each input is followed by [`Controller::settle`],
//! which passes what one of them has found to the other and sorts the rest into the output queues.

mod commands;
mod peers;
mod services;
pub(crate) mod settings;
mod snapshot;

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::{Address, Indication, Message, Request};
use clearway_air::{BurstQuality, CellId, Mni, SlotTime, Ssi};
use clearway_cmce::ss::Management;
use clearway_cmce::{Cmce, Directory};
use clearway_mobility::{Mobility, restoration_answer};
use clearway_sdr_config::Config;

pub use self::commands::{Command, CommandError, Reply};
use self::peers::Link;
use self::services::Services;
pub(crate) use self::services::Write;
use self::settings::Admission;
pub use self::snapshot::{CellView, HandsetView, LinkView, Snapshot};
use crate::events::{Event, Happening, NetworkEvent};

/// If nobody takes the events, the oldest are lost.
const MOST_EVENTS: usize = 16_384;

#[derive(Debug)]
pub struct Controller {
    now: SlotTime,
    mobility: Mobility,
    cmce: Cmce,
    services: Services,
    links: BTreeMap<Mni, Link>,
    in_service: Vec<bool>,
    /// The last burst of each registered handset.
    heard: BTreeMap<Ssi, (SlotTime, BurstQuality)>,
    requests: VecDeque<(CellId, Request)>,
    events: VecDeque<Event>,
    malformed: u64,
}

impl Controller {
    /// All cells of a network should count about the same `start`.
    pub fn new(config: &Config, start: SlotTime) -> Self {
        let directory = Directory::new(config.network.mni(), &config.subscribers, &config.groups);
        let cmce = Cmce::new(settings::for_cmce(config), directory, start);
        let mut controller = Self {
            now: start,
            mobility: Mobility::new(settings::for_mobility(config), start),
            links: peers::links(config, &cmce, start),
            cmce,
            services: Services::new(config),
            in_service: vec![true; config.cells.len()],
            heard: BTreeMap::new(),
            requests: VecDeque::new(),
            events: VecDeque::new(),
            malformed: 0,
        };
        controller.settle();
        controller
    }

    pub fn now(&self) -> SlotTime {
        self.now
    }

    /// Says when `slot` starts, in seconds since 1970, so that the network time can be broadcast.
    pub fn set_utc(&mut self, slot: SlotTime, unix_seconds: f64) {
        self.mobility.set_utc(slot, unix_seconds);
    }

    /// Give it the slot that is about to be built, at least once a frame. Time never runs back.
    pub fn tick(&mut self, now: SlotTime) {
        self.now = self.now.max(now);
        self.mobility.tick(self.now, &Admission(&self.cmce));
        self.cmce.tick(self.now, self.mobility.roster());
        self.manage(Management::tick);
        self.tick_links();
        self.settle();
    }

    pub fn handle_indication(&mut self, cell: CellId, indication: &Indication) {
        if self.in_service.get(cell.index()) != Some(&true) {
            return;
        }
        if let Indication::Received(incoming) = indication {
            self.mobility.handle_uplink(cell, incoming, &Admission(&self.cmce));
            if let Address::Ssi(ssi) = incoming.from
                && self.mobility.registration(ssi).is_some()
            {
                self.heard.insert(ssi, (incoming.time, incoming.quality));
            }
            self.settle();
        }
        let with_facilities = self.cmce.handle_indication(cell, indication, self.mobility.roster());
        if let (Some(pdu), Indication::Received(incoming)) = (with_facilities, indication) {
            self.handle_facilities(incoming.from.ssi(), &pdu);
        }
        self.settle();
    }

    /// Takes a cell's calls down when it goes off the air or is cut off, and uses it again when it is back.
    pub fn set_in_service(&mut self, cell: CellId, in_service: bool) {
        let Some(state) = self.in_service.get_mut(cell.index()).filter(|state| **state != in_service) else {
            return;
        };
        *state = in_service;
        self.emit(NetworkEvent::CellService { cell, in_service });
        if in_service {
            let broadcast = clearway_mobility::broadcast(self.mobility.settings(), cell, true);
            self.requests.push_back((cell, Request::Broadcast(broadcast)));
        }
        self.cmce.set_in_service(cell, in_service, self.mobility.roster());
        self.settle();
    }

    /// Releases every call. The cells need a few more frames to say so.
    pub fn shut_down(&mut self) {
        self.cmce.release_all(self.mobility.roster());
        self.settle();
    }

    pub fn poll_request(&mut self) -> Option<(CellId, Request)> {
        self.requests.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn emit(&mut self, what: impl Into<Happening>) {
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(Event { slot: self.now, what: what.into() });
    }

    /// Mobility goes first, so that call control always acts on the register as it now is.
    fn settle(&mut self) {
        loop {
            if let Some(output) = self.mobility.poll() {
                self.pass_on_mobility(output);
            } else if let Some(output) = self.cmce.poll() {
                self.pass_on_cmce(output);
            } else if let Some(output) = self.services.management.poll() {
                self.pass_on_services(output);
            } else {
                return;
            }
        }
    }

    fn pass_on_mobility(&mut self, output: clearway_mobility::Output) {
        use clearway_mobility::{Event, Output};
        let roster = self.mobility.roster();
        match output {
            Output::Request(cell, request) => self.requests.push_back((cell, request)),
            Output::Peer(network, message) => self.tell(network, crate::link::PeerData::Mobility(message)),
            Output::Changed(ssi) => {
                if self.mobility.registration(ssi).is_none() {
                    self.heard.remove(&ssi);
                }
                self.registration_changed(ssi);
            }
            Output::Group(group) => self.cmce.group_changed(group, roster),
            Output::Visitor(visitor, profile) => self.cmce.directory_mut().set_visitor(visitor, profile),
            Output::Restore(cell, incoming) => self.cmce.handle_restoration(cell, &incoming, roster),
            Output::Event(event) => {
                match event {
                    Event::Registered { handset, cell, afresh } => {
                        self.cmce.registered(handset, cell, afresh, roster);
                        self.manage(|management, cx| management.attached(cx, handset));
                    }
                    Event::Deregistered { handset, .. } => self.cmce.deregistered(handset, roster),
                    _ => {}
                }
                self.emit(event);
            }
        }
    }

    fn pass_on_cmce(&mut self, output: clearway_cmce::Output) {
        use clearway_cmce::Output;
        match output {
            Output::Request(cell, request) => self.requests.push_back((cell, request)),
            Output::Restoration(cell, message) => {
                let sdu = restoration_answer(Some(message.sdu).filter(|sdu| !sdu.is_empty()));
                self.requests.push_back((cell, Request::Send(Message { sdu, ..message })));
            }
            Output::Peer(network, message) => self.tell(network, crate::link::PeerData::Call(message)),
            Output::Assigned(service, handset) => self.services.management.reached(service, handset),
            Output::Event(event) => self.emit(event),
        }
    }
}
