//! The short data service (SDS): status and short data messages (14.5.5, clause 29).
//!
//! A message to a subscriber is sent wherever it may be listening, and held until it is acknowledged
//! or its validity ends. A message to a group is sent once on every channel that a member may be on.

mod joining;
mod mailbox;

use std::collections::VecDeque;

use clearway_air::sap::{Delivery, Message, Outcome, Request};
use clearway_air::{Channel, Location, Mni, Sdu, SlotTime, Ssi, Tsi};

use self::joining::Joiner;
use self::mailbox::{Mailboxes, Position};
use crate::context::{Cx, Whereabouts};
use crate::directory::Role;
use crate::events::{Alarm, Event};
use crate::message::{Content, SdsMessage};
use crate::outbox::Purpose;
use crate::pdu::ShortData;
use crate::pdu::sds_tl::{DeliveryStatus, ShortReport};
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

/// What the called party of a submitted message stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Addressee {
    Itself,
    /// The gateway to an external subscriber number (14.8.20).
    Gateway,
}

#[derive(Debug, Default)]
pub(crate) struct Sds {
    mailboxes: Mailboxes,
    joiner: Joiner,
    recent: VecDeque<(SlotTime, SdsMessage)>,
}

impl Sds {
    /// Takes a message from a handset or from the operator.
    pub fn submit(
        &mut self,
        cx: &mut Cx,
        calls: &dyn Whereabouts,
        message: SdsMessage,
        addressee: Addressee,
    ) {
        self.recent.retain(|(at, _)| !cx.has_passed(REPEAT_WITHIN, *at));
        if self.recent.iter().any(|(_, other)| *other == message) {
            return;
        }
        if self.recent.len() < MOST_RECENT {
            self.recent.push_back((cx.now, message));
        }
        let SdsMessage { from, to, content } = message;
        let is_emergency = match content {
            Content::Status(status) => show_status(cx, from, to, status),
            Content::Data(data) => {
                self.show_data(cx, from, to, &data);
                false
            }
        };
        let outcome = if addressee == Addressee::Gateway || message.is_forwarded_outside() {
            Err(DeliveryStatus::UNKNOWN_DESTINATION)
        } else {
            self.pass_on(cx, calls, message, None)
        };
        if let Err(status) = outcome {
            self.fail(cx, calls, message, status);
        }
        // A short report travels as a status, but is itself an answer (29.4.2.3).
        if let (Content::Status(status), Some(answer)) = (content, cx.settings.status_answer)
            && ShortReport::from_status(status).is_none()
        {
            // An emergency has reached the operator, whomever it was sent to.
            let status = if outcome.is_ok() || is_emergency { answer.success } else { answer.failure };
            let answer =
                SdsMessage { from: cx.ours(answer.from), to: from, content: Content::Status(status) };
            self.route(cx, calls, answer, None);
        }
    }

    /// Tells the operator what a short data message holds.
    fn show_data(&mut self, cx: &mut Cx, from: Tsi, to: Tsi, data: &ShortData) {
        let (text, part) = data.text_and_part().unzip();
        cx.emit(Event::ShortData { from, to, text: text.clone(), status: None });
        match (text, part.flatten()) {
            (Some(text), Some(part)) if part.count > 1 => {
                if let Some(text) = self.joiner.add(from, to, part, text, cx.now) {
                    cx.emit(Event::TextJoined { from, to, text, parts: part.count });
                }
            }
            (Some(_), _) => {}
            (None, _) => {
                let bits = data.bits();
                let octets = bits.to_bits::<256>().unwrap_or_default();
                let hex = octets.as_bytes().iter().map(|octet| format!("{octet:02x}")).collect();
                cx.emit(Event::UserData {
                    from,
                    to,
                    protocol: data.protocol(),
                    bits: bits.remaining(),
                    data: hex,
                });
            }
        }
    }

    /// Takes a message one step nearer to its destination, or tells its sender why not.
    pub fn route(&mut self, cx: &mut Cx, calls: &dyn Whereabouts, message: SdsMessage, via: Option<Via>) {
        if let Err(status) = self.pass_on(cx, calls, message, via) {
            self.fail(cx, calls, message, status);
        }
    }

    fn pass_on(
        &mut self,
        cx: &mut Cx,
        calls: &dyn Whereabouts,
        message: SdsMessage,
        via: Option<Via>,
    ) -> Result<(), DeliveryStatus> {
        let to = message.to;
        let hops = via.map_or(0, |via| via.hops);
        if hops > MOST_HOPS {
            return Ok(());
        }
        if let Some(endpoint) = cx.endpoint_at(to) {
            if message.wants_report() {
                self.report(cx, calls, message, DeliveryStatus::RECEIVED);
            }
            if let Some(answer) = cx.endpoints.get(endpoint).receive(&message) {
                self.route(cx, calls, answer, None);
            }
            return Ok(());
        }
        // A status to the address that answers statuses is meant for the network itself.
        let is_status = matches!(message.content, Content::Status(_));
        if is_status && cx.settings.status_answer.is_some_and(|answer| to == cx.ours(answer.from)) {
            return Ok(());
        }
        if to == cx.ours(Ssi::ALL) {
            return broadcast(cx, calls, message, via);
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
            message_to_group(cx, calls, alias, message);
            return Ok(());
        }
        match cx.roster.locate(to) {
            Location::Network(network) if is_ours || came_from != Some(network) => {
                cx.tell(network, Body::ShortData(message, hops + 1));
                Ok(())
            }
            Location::Here { .. } => self.hold(cx, calls, message),
            _ if !is_ours => Err(DeliveryStatus::UNREACHABLE),
            _ if role.is_some() || cx.settings.admit_all => self.hold(cx, calls, message),
            _ => Err(DeliveryStatus::UNKNOWN_DESTINATION),
        }
    }

    /// Sends a message to one of our groups, here and in the networks where it has members.
    fn distribute(
        &mut self,
        cx: &mut Cx,
        calls: &dyn Whereabouts,
        message: SdsMessage,
        hops: u8,
    ) -> Result<(), DeliveryStatus> {
        let is_individual = message.transfer().is_some_and(|(_, transfer)| !transfer.service_or_full_report);
        if is_individual && message.wants_report() {
            return Err(DeliveryStatus::GROUP_WITH_INDIVIDUAL_SERVICE);
        }
        let for_members = message.without_reports();
        message_to_group(cx, calls, message.to.ssi, for_members);
        for network in cx.roster.networks(message.to.ssi) {
            cx.tell(network, Body::ShortData(for_members, hops + 1));
        }
        if message.wants_report() {
            self.report(cx, calls, message, DeliveryStatus::SENT_TO_GROUP);
        }
        Ok(())
    }

    fn hold(
        &mut self,
        cx: &mut Cx,
        calls: &dyn Whereabouts,
        message: SdsMessage,
    ) -> Result<(), DeliveryStatus> {
        if self.mailboxes.hold(message, cx.now)? == Position::First {
            self.deliver(cx, calls, message.to);
        }
        Ok(())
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

/// Tells the operator of a status. Returns whether it is an emergency.
fn show_status(cx: &mut Cx, from: Tsi, to: Tsi, status: u16) -> bool {
    let name = cx.settings.status_names.get(&status).cloned();
    cx.emit(Event::ShortData { from, to, text: name, status: Some(status) });
    let is_emergency = status == EMERGENCY_STATUS || cx.settings.emergency_statuses.contains(&status);
    if is_emergency {
        cx.emit(Event::Alarm { alarm: Alarm::EmergencyStatus, user: from, call: None });
    }
    is_emergency
}

/// Only the operator and our own authorized users may write to everyone (S11).
fn broadcast(
    cx: &mut Cx,
    calls: &dyn Whereabouts,
    message: SdsMessage,
    via: Option<Via>,
) -> Result<(), DeliveryStatus> {
    let is_authorized = message.from == cx.ours(OPERATOR) || cx.directory.profile(message.from).authorized;
    if !is_authorized || via.is_some() {
        return Err(DeliveryStatus::UNKNOWN_DESTINATION);
    }
    message_to_group(cx, calls, Ssi::ALL, SdsMessage { from: message.to, ..message.without_reports() });
    Ok(())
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
