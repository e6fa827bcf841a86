//! Status and short data (14.5.5, clause 29).
//!
//! A message to a subscriber is sent wherever it may be listening, and held until it is acknowledged
//! or its validity ends. A message to a group is sent once on every channel that a member may be on.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::{Delivery, Message, Outcome, Request};
use clearway_air::{Channel, Layer3, Location, Mni, Sdu, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::context::{Cx, Purpose};
use crate::events::{Alarm, Event};
use crate::pdu::sds_tl::{DeliveryStatus, SdsTl, TlMessage, Transfer};
use crate::pdu::{CmceDownlink, DSdsData, DStatus, Party, ShortData};
use crate::peer::Body;
use crate::switch::Switch;
use crate::{OPERATOR, Role};

const EMERGENCY_STATUS: u16 = 0;
/// Seconds, for a message that names no validity period. A status or a position has no time stamp,
/// so a late one would pass for new.
const TEXT_VALIDITY: f64 = 3600.0;
const OTHER_VALIDITY: f64 = 300.0;
/// A handset that does not answer is tried again after this many seconds, doubled up to the limit.
const FIRST_RETRY: f64 = 1.0;
const LONGEST_RETRY: f64 = 60.0;
const MOST_EACH: usize = 32;
const MOST_HELD: usize = 8192;
/// The same message again within this many seconds is a repeat by the link (L3).
const REPEAT_WITHIN: f64 = 2.0;
const MOST_RECENT: usize = 256;
/// From the sender's network by the destination's home to the one that it is visiting.
const MOST_HOPS: u8 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly all are data, and their number is bounded")]
pub(crate) enum Content {
    Status(u16),
    Data(ShortData),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Letter {
    pub from: Tsi,
    pub to: Tsi,
    pub content: Content,
}

impl Letter {
    /// Its protocol and header, if it is a message on which reports can be made.
    fn transfer(&self) -> Option<(u8, Transfer)> {
        let Content::Data(data) = &self.content else { return None };
        match SdsTl::from_data(data)? {
            SdsTl { protocol, message: TlMessage::Transfer(transfer) } => Some((protocol, transfer)),
            _ => None,
        }
    }

    fn is_text(&self) -> bool {
        matches!(self.content, Content::Data(data) if data.text().is_some())
    }

    fn wants_report(&self) -> bool {
        self.transfer().is_some_and(|(_, transfer)| transfer.report_received || transfer.report_consumed)
    }

    /// Without its request for reports, which would bring an answer from every member (S9).
    fn for_group(self) -> Self {
        let quiet = |(protocol, transfer): (u8, Transfer)| {
            let message = Transfer { report_received: false, report_consumed: false, ..transfer }.into();
            SdsTl { protocol, message }.to_data().ok()
        };
        self.transfer().and_then(quiet).map_or(self, |data| Self { content: Content::Data(data), ..self })
    }

    fn sdu(&self, here: Mni) -> Option<Sdu> {
        let calling = Party::naming(self.from, here);
        let pdu: CmceDownlink = match self.content {
            Content::Status(status) => DStatus { calling, status, ..DStatus::default() }.into(),
            Content::Data(data) => DSdsData { calling, data, ..DSdsData::default() }.into(),
        };
        pdu.to_sdu().ok()
    }
}

#[derive(Debug)]
struct Held {
    letter: Letter,
    until: SlotTime,
    /// Its sender has been told that it is being held.
    reported: bool,
}

/// The messages for one subscriber, which go one at a time.
#[derive(Debug, Default)]
struct Mailbox {
    held: VecDeque<Held>,
    failures: u32,
    /// When to try next; `None` while layer 2 has the first message.
    due: Option<SlotTime>,
}

#[derive(Debug, Default)]
pub(crate) struct ShortDataService {
    mailboxes: BTreeMap<Tsi, Mailbox>,
    held: usize,
    recent: VecDeque<(SlotTime, Letter)>,
}

impl ShortDataService {
    /// Takes a message from a handset or from the operator.
    pub fn submit(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter) {
        self.recent.retain(|(at, _)| !cx.has_passed(REPEAT_WITHIN, *at));
        if self.recent.iter().any(|(_, other)| *other == letter) {
            return;
        }
        if self.recent.len() < MOST_RECENT {
            self.recent.push_back((cx.now, letter));
        }
        let (text, status) = match letter.content {
            Content::Status(status) => (None, Some(status)),
            Content::Data(data) => (data.text(), None),
        };
        cx.emit(Event::ShortData { from: letter.from, to: letter.to, text, status });
        if status == Some(EMERGENCY_STATUS) {
            cx.emit(Event::Alarm { alarm: Alarm::EmergencyStatus, user: letter.from, call: None });
        }
        self.route(cx, switch, letter, None);
    }

    /// `via` is the network that it came from, and how many it has passed.
    pub fn route(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter, via: Option<(Mni, u8)>) {
        let (to, hops) = (letter.to, via.map_or(0, |(_, hops)| hops));
        let role = if to.mni == cx.home() { cx.role(to.ssi) } else { None };
        let forward = |cx: &mut Cx, network, letter| cx.tell(network, Body::ShortData(letter, hops + 1));
        let foreign_group = cx.roster.address(to).filter(|&alias| !cx.roster.cells(alias).is_empty());
        match (cx.roster.locate(to), foreign_group) {
            _ if hops > MOST_HOPS => {}
            _ if to == cx.ours(OPERATOR) || cx.is_echo(to) => self.answer_as_network(cx, switch, letter),
            _ if to == cx.ours(Ssi::ALL) => {
                let may_broadcast =
                    letter.from == cx.ours(OPERATOR) || cx.directory.profile(letter.from).authorized;
                match may_broadcast && via.is_none() {
                    true => to_group(cx, switch, Ssi::ALL, Letter { from: to, ..letter.for_group() }),
                    false => self.fail(cx, switch, letter, DeliveryStatus::UNKNOWN_DESTINATION),
                }
            }
            _ if role == Some(Role::Group) => {
                let is_individual =
                    letter.transfer().is_some_and(|(_, transfer)| !transfer.service_or_full_report);
                if is_individual && letter.wants_report() {
                    return self.fail(cx, switch, letter, DeliveryStatus::GROUP_WITH_INDIVIDUAL_SERVICE);
                }
                to_group(cx, switch, to.ssi, letter.for_group());
                cx.roster
                    .networks(to.ssi)
                    .into_iter()
                    .for_each(|network| forward(cx, network, letter.for_group()));
                if letter.wants_report() {
                    self.report(cx, switch, letter, DeliveryStatus::SENT_TO_GROUP);
                }
            }
            // A group's messages are distributed by its home.
            (_, Some(alias)) if via.is_some_and(|(network, _)| network == to.mni) => {
                to_group(cx, switch, alias, letter)
            }
            (Location::Network(network), _)
                if via.is_none_or(|(from, _)| from != network || to.mni == cx.home()) =>
            {
                forward(cx, network, letter);
            }
            (Location::Here { .. }, _) => self.hold(cx, switch, letter),
            _ if to.mni != cx.home() => self.fail(cx, switch, letter, DeliveryStatus::UNREACHABLE),
            _ if role.is_some() || cx.settings.admit_all => self.hold(cx, switch, letter),
            _ => self.fail(cx, switch, letter, DeliveryStatus::UNKNOWN_DESTINATION),
        }
    }

    /// The operator reads its messages as events; the echo number sends texts back.
    fn answer_as_network(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter) {
        if letter.wants_report() {
            self.report(cx, switch, letter, DeliveryStatus::RECEIVED);
        }
        if cx.is_echo(letter.to) && letter.is_text() && letter.from.ssi != letter.to.ssi {
            self.route(cx, switch, Letter { from: letter.to, to: letter.from, ..letter.for_group() }, None);
        }
    }

    fn hold(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter) {
        let waiting = self.mailboxes.get(&letter.to).map_or(0, |mailbox| mailbox.held.len());
        if waiting >= MOST_EACH {
            return self.fail(cx, switch, letter, DeliveryStatus::QUEUE_FULL);
        } else if self.held >= MOST_HELD {
            return self.fail(cx, switch, letter, DeliveryStatus::OVERLOAD);
        }
        let validity = letter.transfer().and_then(|(_, transfer)| transfer.storage?.validity_seconds());
        let usual = if letter.is_text() { TEXT_VALIDITY } else { OTHER_VALIDITY };
        let until = cx.in_seconds(validity.map_or(usual, f64::from));
        self.held += 1;
        self.mailboxes.entry(letter.to).or_default().held.push_back(Held { letter, until, reported: false });
        if waiting == 0 {
            self.deliver(cx, switch, letter.to);
        } else if let Some(due) = self.mailboxes.get_mut(&letter.to).and_then(|mailbox| mailbox.due.as_mut())
        {
            *due = cx.now;
        }
    }

    /// Tries the first message in a mailbox. Each try starts on another of the handset's possible channels.
    fn deliver(&mut self, cx: &mut Cx, switch: &Switch, to: Tsi) {
        let Some(mailbox) = self.mailboxes.get_mut(&to) else { return };
        let Some(letter) = mailbox.held.front().map(|held| held.letter) else {
            return drop(self.mailboxes.remove(&to));
        };
        match (cx.roster.locate(to), letter.sdu(cx.home())) {
            (Location::Here { cell, ssi }, Some(sdu)) if cx.channels.in_service(cell) => {
                let cells = cx.roster.location_area(cell);
                let cell = cells[mailbox.failures as usize % cells.len()];
                let channels = switch.channels_of(cx.roster, ssi, cell);
                let turn = mailbox.failures as usize / cells.len();
                let [channel, elsewhere] = [turn, turn + 1].map(|turn| channels[turn % channels.len()]);
                let delivery = Delivery::Acknowledged { elsewhere: Some(elsewhere) };
                let handle = Some(cx.expect_report(Purpose::ShortData(to)));
                cx.request(
                    cell,
                    Request::Send(Message { delivery, handle, ..Message::new(ssi, channel, sdu) }),
                );
                mailbox.due = None;
            }
            (Location::Network(network), _) => {
                cx.tell(network, Body::ShortData(letter, 1));
                self.reported(cx, switch, to, Outcome::Acknowledged);
            }
            _ => self.reported(cx, switch, to, Outcome::Failed),
        }
    }

    /// What became of the first message in a mailbox.
    pub fn reported(&mut self, cx: &mut Cx, switch: &Switch, to: Tsi, outcome: Outcome) {
        let Some(mailbox) = self.mailboxes.get_mut(&to) else { return };
        if outcome != Outcome::Failed {
            self.held -= usize::from(mailbox.held.pop_front().is_some());
            mailbox.failures = 0;
            return self.deliver(cx, switch, to);
        }
        mailbox.due =
            Some(cx.in_seconds((FIRST_RETRY * f64::from(1 << mailbox.failures.min(8))).min(LONGEST_RETRY)));
        mailbox.failures += 1;
        let unreported =
            mailbox.held.iter_mut().filter(|held| held.until > cx.now && held.letter.wants_report());
        let letters: Vec<_> = unreported
            .filter_map(|held| (!std::mem::replace(&mut held.reported, true)).then_some(held.letter))
            .collect();
        letters
            .into_iter()
            .for_each(|letter| self.report(cx, switch, letter, DeliveryStatus::STORED_UNREACHABLE));
    }

    /// A subscriber has been heard: what is held for it need wait no longer.
    pub fn wake(&mut self, now: SlotTime, subscriber: Tsi) {
        if let Some(mailbox) = self.mailboxes.get_mut(&subscriber).filter(|mailbox| mailbox.due.is_some()) {
            (mailbox.due, mailbox.failures) = (Some(now), 0);
        }
    }

    /// Runs once a second.
    pub fn tick(&mut self, cx: &mut Cx, switch: &Switch) {
        let (mut expired, mut due) = (Vec::new(), Vec::new());
        for (&to, mailbox) in self.mailboxes.iter_mut().filter(|(_, mailbox)| mailbox.due.is_some()) {
            expired.extend(mailbox.held.iter().filter(|held| cx.now >= held.until).map(|held| held.letter));
            mailbox.held.retain(|held| cx.now < held.until);
            due.extend((mailbox.due <= Some(cx.now) || mailbox.held.is_empty()).then_some(to));
        }
        self.held -= expired.len();
        due.into_iter().for_each(|to| self.deliver(cx, switch, to));
        expired.into_iter().for_each(|letter| self.fail(cx, switch, letter, DeliveryStatus::VALIDITY_OVER));
    }

    /// A failure is reported even if no report was asked for (S9).
    fn fail(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter, status: DeliveryStatus) {
        cx.emit(Event::ShortDataFailed { from: letter.from, to: letter.to, status: status.0 });
        self.report(cx, switch, letter, status);
    }

    /// Nothing is reported on a report, so this ends.
    fn report(&mut self, cx: &mut Cx, switch: &Switch, letter: Letter, status: DeliveryStatus) {
        let report =
            letter.transfer().map(|(protocol, transfer)| SdsTl::report(protocol, transfer.reference, status));
        if let Some(data) = report.and_then(|report| report.to_data().ok()) {
            self.route(
                cx,
                switch,
                Letter { from: letter.to, to: letter.from, content: Content::Data(data) },
                None,
            );
        }
    }
}

fn to_group(cx: &mut Cx, switch: &Switch, group: Ssi, letter: Letter) {
    letter.sdu(cx.home()).into_iter().for_each(|sdu| send_to_group(cx, switch, group, sdu));
}

/// Sends a TL-SDU once on every channel that a member of `group` may be listening to.
pub(crate) fn send_to_group(cx: &mut Cx, switch: &Switch, group: Ssi, sdu: Sdu) {
    let everywhere = || (0..cx.settings.cells.len() as u16).map(clearway_air::CellId).collect();
    for cell in if group == Ssi::ALL { everywhere() } else { cx.roster.cells(group) } {
        let channels: Vec<Channel> = switch.channels_of_group(cx, group, cell);
        channels
            .into_iter()
            .for_each(|channel| cx.request(cell, Request::Send(Message::new(group, channel, sdu))));
    }
}
