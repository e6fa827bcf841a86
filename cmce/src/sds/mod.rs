//! The short data service (SDS): status and short data messages (14.5.5, clause 29).
//!
//! A message to a subscriber is sent wherever it may be listening, and held until it is acknowledged
//! or its validity ends. A message to a group is sent once on every channel that a member may be on.

mod mailbox;

use std::collections::VecDeque;

use clearway_air::sap::{Delivery, Message, Outcome, Request};
use clearway_air::{Channel, Location, Mni, Sdu, SlotTime, Ssi, Tsi};

use self::mailbox::{Mailboxes, Position};
use crate::context::{Cx, Whereabouts};
use crate::directory::Role;
use crate::events::{Alarm, Event};
use crate::message::{Content, SdsMessage};
use crate::outbox::Purpose;
use crate::pdu::sds_tl::DeliveryStatus;
use crate::peer::Body;
use crate::settings::OPERATOR;

const EMERGENCY_STATUS: u16 = 0;
/// The same message again within this many seconds is a repeat by the link (L3).
const REPEAT_WITHIN: f64 = 2.0;
const MOST_RECENT: usize = 256;
/// From the sender's network by the destination's home to the one that it is visiting.
const MOST_HOPS: u8 = 3;

/// The way that a message from another network has come.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Via {
    pub network: Mni,
    /// How many networks it has passed.
    pub hops: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Sds {
    mailboxes: Mailboxes,
    recent: VecDeque<(SlotTime, SdsMessage)>,
}

impl Sds {
    /// Takes a message from a handset or from the operator.
    pub fn submit(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage) {
        self.recent.retain(|(at, _)| !cx.has_passed(REPEAT_WITHIN, *at));
        if self.recent.iter().any(|(_, other)| *other == message) {
            return;
        }
        if self.recent.len() < MOST_RECENT {
            self.recent.push_back((cx.now, message));
        }
        let (text, status) = match message.content {
            Content::Status(status) => (None, Some(status)),
            Content::Data(data) => (data.text(), None),
        };
        cx.emit(Event::ShortData { from: message.from, to: message.to, text, status });
        if status == Some(EMERGENCY_STATUS) {
            cx.emit(Event::Alarm { alarm: Alarm::EmergencyStatus, user: message.from, call: None });
        }
        self.route(cx, calls, message, None);
    }

    /// Takes a message one step nearer to its destination.
    pub fn route(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, via: Option<Via>) {
        let to = message.to;
        let hops = via.map_or(0, |via| via.hops);
        if hops > MOST_HOPS {
            return;
        }
        if let Some(endpoint) = cx.endpoint_at(to) {
            if message.wants_report() {
                self.report(cx, calls, message, DeliveryStatus::RECEIVED);
            }
            if let Some(answer) = cx.endpoints.get(endpoint).receive(&message) {
                self.route(cx, calls, answer, None);
            }
            return;
        }
        if to == cx.ours(Ssi::ALL) {
            return self.broadcast(cx, calls, message, via);
        }
        let is_ours = to.mni == cx.home();
        let role = if is_ours { cx.role(to.ssi) } else { None };
        if role == Some(Role::Group) {
            return self.distribute(cx, calls, message, hops);
        }
        let came_from = via.map(|via| via.network);
        // A foreign group's messages are distributed by its home.
        if came_from == Some(to.mni)
            && let Some(alias) = cx.roster.address(to).filter(|&alias| !cx.roster.cells(alias).is_empty())
        {
            return message_to_group(cx, calls, alias, message);
        }
        match cx.roster.locate(to) {
            Location::Network(network) if is_ours || came_from != Some(network) => {
                cx.tell(network, Body::ShortData(message, hops + 1));
            }
            Location::Here { .. } => self.hold(cx, calls, message),
            _ if !is_ours => self.fail(cx, calls, message, DeliveryStatus::UNREACHABLE),
            _ if role.is_some() || cx.settings.admit_all => self.hold(cx, calls, message),
            _ => self.fail(cx, calls, message, DeliveryStatus::UNKNOWN_DESTINATION),
        }
    }

    /// Only the operator and our own authorized users may write to everyone (S11).
    fn broadcast(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, via: Option<Via>) {
        let is_authorized =
            message.from == cx.ours(OPERATOR) || cx.directory.profile(message.from).authorized;
        if is_authorized && via.is_none() {
            message_to_group(
                cx,
                calls,
                Ssi::ALL,
                SdsMessage { from: message.to, ..message.without_reports() },
            );
        } else {
            self.fail(cx, calls, message, DeliveryStatus::UNKNOWN_DESTINATION);
        }
    }

    /// Sends a message to one of our groups, here and in the networks where it has members.
    fn distribute(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, hops: u8) {
        let is_individual = message.transfer().is_some_and(|(_, transfer)| !transfer.service_or_full_report);
        if is_individual && message.wants_report() {
            return self.fail(cx, calls, message, DeliveryStatus::GROUP_WITH_INDIVIDUAL_SERVICE);
        }
        let for_members = message.without_reports();
        message_to_group(cx, calls, message.to.ssi, for_members);
        for network in cx.roster.networks(message.to.ssi) {
            cx.tell(network, Body::ShortData(for_members, hops + 1));
        }
        if message.wants_report() {
            self.report(cx, calls, message, DeliveryStatus::SENT_TO_GROUP);
        }
    }

    fn hold(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage) {
        match self.mailboxes.hold(message, cx.now) {
            Ok(Position::First) => self.deliver(cx, calls, message.to),
            Ok(Position::Behind) => {}
            Err(status) => self.fail(cx, calls, message, status),
        }
    }

    /// Tries the first message in a mailbox. Each try starts on another of the handset's possible channels.
    fn deliver(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, to: Tsi) {
        let Some((message, failures)) = self.mailboxes.next_try(to) else { return };
        match (cx.roster.locate(to), message.sdu(cx.home())) {
            (Location::Here { cell, ssi }, Some(sdu)) if cx.channels.in_service(cell) => {
                let cells = cx.roster.location_area(cell);
                let cell = cells[failures % cells.len()];
                let channels = calls.channels_of(cx.roster, ssi, cell);
                let turn = failures / cells.len();
                let [channel, elsewhere] = [turn, turn + 1].map(|turn| channels[turn % channels.len()]);
                let delivery = Delivery::Acknowledged { elsewhere: Some(elsewhere) };
                let handle = Some(cx.expect_report(Purpose::ShortData(to)));
                cx.request(
                    cell,
                    Request::Send(Message { delivery, handle, ..Message::new(ssi, channel, sdu) }),
                );
            }
            (Location::Network(network), _) => {
                cx.tell(network, Body::ShortData(message, 1));
                self.reported(cx, calls, to, Outcome::Acknowledged);
            }
            _ => self.reported(cx, calls, to, Outcome::Failed),
        }
    }

    /// What became of the first message in a mailbox.
    pub fn reported(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, to: Tsi, outcome: Outcome) {
        if outcome == Outcome::Failed {
            for message in self.mailboxes.failed(to, cx.now) {
                self.report(cx, calls, message, DeliveryStatus::STORED_UNREACHABLE);
            }
        } else {
            self.mailboxes.delivered(to);
            self.deliver(cx, calls, to);
        }
    }

    /// A subscriber has been heard: what is held for it need wait no longer.
    pub fn wake(&mut self, subscriber: Tsi, now: SlotTime) {
        self.mailboxes.wake(subscriber, now);
    }

    /// Runs once a second.
    pub fn tick(&mut self, cx: &mut Cx, calls: &dyn Whereabouts) {
        let due = self.mailboxes.tick(cx.now);
        for to in due.retries {
            self.deliver(cx, calls, to);
        }
        for message in due.expired {
            self.fail(cx, calls, message, DeliveryStatus::VALIDITY_OVER);
        }
    }

    /// A failure is reported even if no report was asked for (S9).
    fn fail(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, status: DeliveryStatus) {
        cx.emit(Event::ShortDataFailed { from: message.from, to: message.to, status: status.0 });
        self.report(cx, calls, message, status);
    }

    fn report(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, status: DeliveryStatus) {
        if let Some(report) = message.report(status) {
            self.route(cx, calls, report, None);
        }
    }
}

fn message_to_group(cx: &mut Cx, calls: &dyn Whereabouts, group: Ssi, message: SdsMessage) {
    if let Some(sdu) = message.sdu(cx.home()) {
        send_to_group(cx, calls, group, sdu);
    }
}

/// Sends a TL-SDU once on every channel that a member of `group` may be listening to.
pub(crate) fn send_to_group(cx: &mut Cx, calls: &dyn Whereabouts, group: Ssi, sdu: Sdu) {
    let is_everyone = group == Ssi::ALL;

    for cell in if is_everyone { cx.cells().collect() } else { cx.roster.cells(group) } {
        let mut channels = vec![Channel::MCCH];
        if is_everyone {
            channels.extend(cx.channels.held(cell).map(|(place, ..)| place.channel));
        }
        for (ssi, _) in cx.attached_in(group, cell) {
            channels.extend(calls.channels_of(cx.roster, ssi, cell));
        }
        channels.sort();
        channels.dedup();
        for channel in channels {
            cx.request(cell, Request::Send(Message::new(group, channel, sdu)));
        }
    }
}
