//! A site: a cell's layers 1 and 2 on one machine, with the controller on another. The link carries
//! the layer 2 service access point as it is.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::{
    Address, Allocation, Delivery, Incoming, Indication, Message, Request, Urgency, Withdrawal,
};
use clearway_air::{CallId, CellId, Channel, Layer3, SlotTime};
use clearway_cmce::pdu::{Cause, CmceDownlink, CmceUplink, DRelease};
use clearway_mobility::pdu::{DLocationUpdateReject, MmDownlink, MmUplink, RejectCause};
use clearway_sdr_config::Config;
use serde::{Deserialize, Serialize};

use super::broker::{Broker, LinkError, fresh_epoch, site_name};
use super::session::{Happened, Session};
use crate::controller::settings;
use crate::runtime::Control;

/// A group, and a few who were sent to its channel by themselves.
const MOST_REMEMBERED: usize = 4;

/// What the two ends must agree on: each reads it from its own copy of the configuration.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Description {
    pub name: String,
    /// The band, number and offset of each.
    carriers: Vec<(u8, u16, u8)>,
    /// Release 0.1.0 neither sends nor reads it.
    #[serde(default)]
    broadcast: Option<Broadcast>,
}

/// What the site broadcasts by its own file, and the controller takes for granted.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Broadcast {
    location_area: u16,
    colour_code: u8,
    duplex_field: u8,
    uplink_hz: u64,
}

impl Description {
    pub fn of(config: &Config, cell: CellId) -> Self {
        let cell = &config.cells[cell.index()];
        Self {
            name: cell.name.clone(),
            carriers: cell.plan.carriers.iter().map(|c| (c.band, c.number, c.offset)).collect(),
            broadcast: Some(Broadcast {
                location_area: cell.location_area,
                colour_code: cell.colour_code,
                duplex_field: cell.plan.duplex_field,
                uplink_hz: cell.plan.main().uplink.0,
            }),
        }
    }

    /// Says so in the log if `theirs` differs.
    pub fn agrees_with(&self, theirs: &Self) -> bool {
        let Some(what) = self.difference(theirs) else { return true };
        tracing::error!(
            "the site and the controller of cell {:?} differ on its {what}: give both the same [[cell]] list",
            self.name
        );
        false
    }

    fn difference(&self, theirs: &Self) -> Option<&'static str> {
        if self.name != theirs.name || self.carriers != theirs.carriers {
            return Some("name or carriers");
        }
        let (ours, theirs) = self.broadcast.zip(theirs.broadcast)?;
        if ours.location_area != theirs.location_area {
            Some("location area")
        } else if ours.colour_code != theirs.colour_code {
            Some("colour code")
        } else {
            (ours != theirs).then_some("duplex spacing")
        }
    }
}

/// With the site's slot at the time, since the two machines count slots apart.
pub(super) type Upward = (SlotTime, Indication);

/// The site's end of the link, which stands in for the controller while that cannot be reached.
#[derive(Debug)]
pub struct Site {
    cell: CellId,
    description: Description,
    broker: Broker,
    controller: String,
    session: Session<Description, Upward, Request>,
    connected: bool,
    on_the_air: bool,
    now: SlotTime,
    requests: VecDeque<Request>,
    /// The channels in use, each with who was sent there, and for which call.
    calls: BTreeMap<Channel, Vec<(Address, CallId)>>,
    cut_off: Request,
}

impl Site {
    /// # Panics
    /// If `config` has no such cell.
    pub fn connect(config: &Config, cell: CellId) -> Result<Self, LinkError> {
        let (network, description) = (config.network.mni(), Description::of(config, cell));
        let cut_off =
            Request::Broadcast(clearway_mobility::broadcast(&settings::for_mobility(config), cell, false));
        let mut session = Session::new(description.clone(), SlotTime(0));
        session.start_at(fresh_epoch());
        Ok(Self {
            cell,
            session,
            description,
            broker: Broker::connect(&config.link, site_name(network, cell))?,
            controller: network.to_string(),
            connected: false,
            on_the_air: true,
            now: SlotTime(0),
            requests: [cut_off].into(),
            calls: BTreeMap::new(),
            cut_off,
        })
    }

    fn carry_out(&mut self, request: Request) {
        match request {
            Request::Assign(channel, Some(_)) => _ = self.calls.entry(channel).or_default(),
            Request::Assign(channel, None) => _ = self.calls.remove(&channel),
            Request::Send(Message {
                to,
                call: Some(call),
                allocation: Some(Allocation::Traffic { channel, .. }),
                ..
            }) => {
                if let Some(users) = self
                    .calls
                    .get_mut(&channel)
                    .filter(|users| users.len() < MOST_REMEMBERED && !users.contains(&(to, call)))
                {
                    users.push((to, call));
                }
            }
            _ => {}
        }
        self.requests.push_back(request);
    }

    /// Ends every call, and broadcasts that the cell has no network behind it.
    fn stand_alone(&mut self, cause: Cause) {
        self.connected = false;
        for (channel, users) in std::mem::take(&mut self.calls) {
            self.requests.extend(users.iter().map(|&(_, call)| Request::Withdraw(Withdrawal::All(call))));
            for (to, call) in users {
                self.release(
                    Message {
                        allocation: Some(Allocation::Quit),
                        ..Message::new(to, channel, Default::default())
                    },
                    call,
                    cause,
                );
            }
            self.requests.push_back(Request::Assign(channel, None));
        }
        self.requests.push_back(self.cut_off);
    }

    fn release(&mut self, message: Message, call_id: CallId, cause: Cause) {
        if let Ok(sdu) = CmceDownlink::from(DRelease { call_id, cause, ..DRelease::default() }).to_sdu() {
            let delivery = Delivery::Unacknowledged { repeats: 2 };
            self.requests.push_back(Request::Send(Message {
                sdu,
                delivery,
                urgency: Urgency::Call,
                ..message
            }));
        }
    }

    /// The two requests for which a handset would otherwise wait long.
    fn refuse(&mut self, Incoming { from, channel, sdu, .. }: Incoming) {
        if let Ok(CmceUplink::Setup(_)) = CmceUplink::from_sdu(&sdu) {
            self.release(Message::new(from, channel, sdu), CallId::DUMMY, Cause::NOT_AVAILABLE);
        } else if let Ok(MmUplink::Demand(demand)) = MmUplink::from_sdu(&sdu) {
            let reject = DLocationUpdateReject {
                update_type: demand.update_type,
                cause: RejectCause::NETWORK_FAILURE,
                address_extension: demand.address_extension,
                ..DLocationUpdateReject::default()
            };
            let sdu = MmDownlink::from(reject).to_sdu();
            self.requests.extend(sdu.map(|sdu| Request::Send(Message::acknowledged(from, channel, sdu))));
        }
    }
}

impl Control for Site {
    fn handle_indication(&mut self, _: CellId, indication: &Indication) {
        match indication {
            _ if self.connected => self.session.send((self.now, *indication)),
            Indication::Received(incoming) => self.refuse(*incoming),
            _ => {}
        }
    }

    fn tick(&mut self, now: SlotTime) {
        self.now = now;
        for delivery in self.broker.deliveries() {
            match delivery.read().filter(|_| delivery.from == self.controller) {
                Some(envelope) => self.session.receive(envelope, now),
                None => tracing::debug!("dropped a malformed link message from {:?}", delivery.from),
            }
        }
        self.session.tick(now);
        while let Some(happened) = self.session.poll() {
            match happened {
                Happened::Up(theirs) if self.description.agrees_with(&theirs) => {
                    self.connected = true;
                    tracing::info!("connected to the controller");
                }
                Happened::Data(request) if self.connected => self.carry_out(request),
                Happened::Down => {
                    tracing::warn!("cut off from the controller");
                    self.stand_alone(Cause::UNREACHABLE);
                }
                _ => {}
            }
        }
        while let Some(envelope) = self.session.poll_transmit() {
            // Without its radio the site falls silent, and the controller takes the cell out of service.
            if self.on_the_air {
                self.broker.send(&self.controller, &envelope);
            }
        }
    }

    fn poll_request(&mut self) -> Option<(CellId, Request)> {
        self.requests.pop_front().map(|request| (self.cell, request))
    }

    fn set_in_service(&mut self, _: CellId, in_service: bool) {
        self.on_the_air = in_service;
    }

    fn shut_down(&mut self) {
        self.stand_alone(Cause::NETWORK_REQUEST);
    }

    fn wants_every_slot(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CELL: &str = "network = { mcc = 901, mnc = 1 }\n[[cell]]\nname = 'hill'\nlocation_area = 1\n\
                        colour_code = 1\ncarriers = ['431 MHz']\nduplex_spacing = '10 MHz'";

    fn description(text: &str) -> Description {
        Description::of(&Config::parse(text).unwrap(), CellId(0))
    }

    #[test]
    fn the_ends_must_agree_on_all_that_both_tell() {
        let ours = description(CELL);
        let difference = |old, new| ours.difference(&description(&CELL.replace(old, new)));
        assert_eq!(difference("area = 1", "area = 2"), Some("location area"));
        assert_eq!(difference("code = 1", "code = 2"), Some("colour code"));
        assert_eq!(difference("'10 MHz", "'5 MHz"), Some("duplex spacing"));
        assert_eq!(difference("431", "432"), Some("name or carriers"));
        let released = serde_json::from_str(r#"{"name": "hill", "carriers": [[4, 1240, 0]]}"#).unwrap();
        assert!(ours.agrees_with(&released) && ours.agrees_with(&ours));
    }
}
