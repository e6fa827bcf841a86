//! A controller whose cells send every message at once and lose none.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use clearway_air::sap::{Delivery, Incoming, Indication, Outcome, Request};
use clearway_air::{BurstQuality, CallId, CellId, Channel, Layer3, Priority, Sdu, SlotTime, Ssi};
use clearway_bsc::{Controller, Happening};
use clearway_cmce::Event;
use clearway_cmce::pdu::{BasicService, Cause, CmceUplink, Communication, UDisconnect, USetup};
use clearway_mobility::pdu::{
    GroupLocationDemand, GroupRequest, GroupUplink, MmUplink, ULocationUpdateDemand, UpdateType,
};
use clearway_sdr_config::Config;

pub struct Network {
    controller: Controller,
    /// Each group's call, and the channels that each call holds.
    calls: HashMap<Ssi, CallId>,
    channels: HashMap<CallId, usize>,
    pub preemptions: usize,
}

impl Network {
    pub fn new(config: &Config) -> Self {
        let controller = Controller::new(config, SlotTime(0));
        Self { controller, calls: HashMap::new(), channels: HashMap::new(), preemptions: 0 }
    }

    /// Returns how long the controller took over the message itself, and how many it sent in all.
    fn deliver(&mut self, cell: CellId, from: Ssi, sdu: Sdu) -> (Duration, usize) {
        let (time, quality) = (self.controller.now(), BurstQuality::default());
        let incoming =
            Indication::Received(Incoming { from: from.into(), channel: Channel::MCCH, time, quality, sdu });
        let start = Instant::now();
        self.controller.handle_indication(cell, &incoming);
        let (taken, mut sent) = (start.elapsed(), 0);
        while let Some((cell, request)) = self.controller.poll_request() {
            let Request::Send(message) = request else { continue };
            sent += 1;
            let outcome = if let Delivery::Acknowledged { .. } = message.delivery {
                Outcome::Acknowledged
            } else {
                Outcome::Sent
            };
            message.handle.inspect(|&handle| {
                self.controller.handle_indication(cell, &Indication::Report(handle, outcome, time))
            });
        }
        while let Some(event) = self.controller.poll_event() {
            match event.what {
                Happening::Call(Event::CallRequested(call)) => {
                    _ = self.calls.insert(call.called.ssi, call.call)
                }
                Happening::Call(Event::ChannelTaken { call, .. }) => {
                    *self.channels.entry(call).or_default() += 1
                }
                Happening::Call(Event::CallEnded(record)) => {
                    self.calls.remove(&record.call.called.ssi);
                    self.channels.remove(&record.call.call);
                    self.preemptions += usize::from(record.cause == Cause::PREEMPTED);
                }
                _ => {}
            }
        }
        (taken, sent)
    }

    pub fn register(&mut self, cell: CellId, ssi: Ssi, group: Ssi) {
        let groups =
            vec![GroupUplink { request: GroupRequest::Attach { class_of_usage: 4 }, address: group.into() }];
        let group_demand = Some(GroupLocationDemand { replace: true, groups, ..Default::default() });
        let demand =
            ULocationUpdateDemand { update_type: UpdateType::ItsiAttach, group_demand, ..Default::default() };
        self.deliver(cell, ssi, MmUplink::from(demand).to_sdu().expect("a PDU that fits"));
    }

    /// Returns the number of messages that it drew.
    pub fn send(&mut self, cell: CellId, from: Ssi, pdu: impl Into<CmceUplink>) -> usize {
        self.deliver(cell, from, pdu.into().to_sdu().expect("a PDU that fits")).1
    }

    pub fn call(&mut self, cell: CellId, from: Ssi, group: Ssi, priority: Priority) -> Duration {
        let basic_service = BasicService::speech(Communication::Group);
        let setup = USetup {
            basic_service,
            priority,
            called: group.into(),
            request_to_transmit: true,
            ..Default::default()
        };
        self.deliver(cell, from, CmceUplink::from(setup).to_sdu().expect("a PDU that fits")).0
    }

    pub fn hang_up(&mut self, cell: CellId, from: Ssi, group: Ssi) {
        self.send(
            cell,
            from,
            UDisconnect { call_id: self.calls[&group], cause: Cause::USER_REQUEST, ..Default::default() },
        );
    }

    pub fn is_in_call(&self, group: Ssi) -> bool {
        self.calls.contains_key(&group)
    }

    pub fn channels_of(&self, group: Ssi) -> usize {
        self.channels[&self.calls[&group]]
    }
}
