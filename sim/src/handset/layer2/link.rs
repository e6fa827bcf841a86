//! The handset's end of the LLC basic link (22.3.2).

use std::collections::VecDeque;

use clearway_air::{BitReader, CallId, Sdu, SlotTime};
use clearway_llc::pdu::{AdvancedLink, BasicLink, LlcPdu};

use crate::handset::journal::Journal;

/// T.251, in downlink signalling frames.
const RETRY_FRAMES: u8 = 4;
/// N.252.
const RESENDS: u8 = 3;
const ACK_PRIORITY: u8 = 5;
pub(crate) const EMERGENCY: u8 = 7;
/// A user who sends faster than the link does is refused.
const QUEUE: usize = 32;

/// Why a TL-SDU is sent, so that layer 3 can cancel it and learn its fate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Update,
    Groups,
    Detach,
    Prepare,
    Restore,
    Setup,
    Connect,
    Demand(CallId),
    Ceased(CallId),
    Disconnect(CallId),
    ShortData,
    Other,
}

/// Whether a talker may steal from its speech for a message (23.8.4.1.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stealing {
    No,
    Once,
    WithRepeats,
}

/// A TL-SDU for the acknowledged link.
#[derive(Debug, Clone)]
pub(crate) struct Outgoing {
    pub sdu: Sdu,
    pub purpose: Purpose,
    /// The PDU priority, 0 to 7 (table 14.2).
    pub priority: u8,
    pub stealing: Stealing,
}

/// The fate of an [`Outgoing`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Report {
    /// Its first bits are on the air for the first time.
    Started,
    Acknowledged,
    Failed,
}

/// What the link has to send next.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand {
    pub bits: usize,
    pub priority: u8,
    pub stealing: Stealing,
}

/// A TM-SDU in the MAC's hands.
#[derive(Debug, Clone)]
pub(super) struct Unit {
    pub bits: Sdu,
    pub demand: Demand,
    ack: Option<Ack>,
    /// It holds the current TL-SDU.
    pub data: bool,
}

/// How the MAC fared with a [`Unit`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    /// `certain` if the base station cannot have missed it on a path without loss.
    Sent {
        certain: bool,
    },
    AccessFailed,
    FragmentationFailed,
    /// It is to be offered again, as if it had never been taken.
    Returned,
}

#[derive(Debug, Clone)]
struct Ack {
    number: bool,
    response: Option<Outgoing>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Ready,
    InMac,
    Waiting { since: SlotTime, frames: u8, certain: bool },
}

#[derive(Debug)]
struct Current {
    message: Outgoing,
    state: State,
    resends: u8,
    started: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Link {
    fcs: bool,
    /// V(S).
    number: bool,
    queue: VecDeque<Outgoing>,
    current: Option<Current>,
    ack: Option<Ack>,
    advanced_link_wanted: bool,
    pub reports: VecDeque<(Purpose, Report)>,
    /// The report of an AL-DISC that has come.
    pub advanced_link_refused: Option<u8>,
}

impl Link {
    pub fn new(fcs: bool) -> Self {
        Self { fcs, ..Self::default() }
    }

    pub fn send(&mut self, message: Outgoing) {
        if self.queue.len() >= QUEUE {
            return self.reports.push_back((message.purpose, Report::Failed));
        }
        let at = self.queue.iter().take_while(|queued| queued.priority >= message.priority).count();
        self.queue.insert(at, message);
    }

    /// Sends inside the acknowledgement that is due, or as data if none is (22.3.2.3 b, c).
    pub fn respond(&mut self, message: Outgoing) {
        match &mut self.ack {
            Some(Ack { response: response @ None, .. }) => *response = Some(message),
            _ => self.send(message),
        }
    }

    pub fn ask_for_advanced_link(&mut self) {
        self.advanced_link_wanted = true;
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_none() && self.demand().is_none()
    }

    /// Whether a message for `purpose` waits of which nothing has been on the air.
    pub fn is_unsent(&self, purpose: Purpose) -> bool {
        self.queue.iter().any(|queued| queued.purpose == purpose)
            || self
                .current
                .as_ref()
                .is_some_and(|current| current.message.purpose == purpose && !current.started)
    }

    /// Whether a message for `purpose` has yet to be acknowledged.
    pub fn holds(&self, purpose: Purpose) -> bool {
        let mut all = self.queue.iter().chain(self.current.as_ref().map(|current| &current.message));
        all.any(|message| message.purpose == purpose)
    }

    /// Drops the messages for `purpose`, and says whether the MAC must drop the unit that it holds.
    pub(super) fn cancel(&mut self, purpose: Purpose) -> bool {
        self.queue.retain(|queued| queued.purpose != purpose);
        let Some(current) = self.current.take_if(|current| current.message.purpose == purpose) else {
            return false;
        };
        self.number ^= current.started;
        true
    }

    /// Whether short data has the link, so that everything else waits for it (22.3.2.2).
    pub fn is_sending_short_data(&self) -> bool {
        self.current.as_ref().is_some_and(|current| current.message.purpose == Purpose::ShortData)
    }

    pub(super) fn holds_back_emergency(&self) -> bool {
        self.current.is_some() && self.queue.front().is_some_and(|queued| queued.priority == EMERGENCY)
    }

    /// Puts short data that has not all left back into the queue, and says whether there was any.
    pub(super) fn set_short_data_aside(&mut self) -> bool {
        let is_leaving = |current: &mut Current| {
            current.message.purpose == Purpose::ShortData && !matches!(current.state, State::Waiting { .. })
        };
        let Some(Current { message, started, .. }) = self.current.take_if(is_leaving) else { return false };
        self.number ^= started;
        let at = self.queue.iter().take_while(|queued| queued.priority > message.priority).count();
        self.queue.insert(at, message);
        true
    }

    /// Starts afresh on a new cell (22.3.2.1). What was under way has failed.
    pub(super) fn reset(&mut self) {
        let lost = self.current.take().map(|current| current.message).into_iter().chain(self.queue.drain(..));
        self.reports.extend(lost.map(|message| (message.purpose, Report::Failed)));
        (self.number, self.ack) = (false, None);
    }

    pub(super) fn owes_acknowledgement(&self) -> bool {
        self.ack.is_some()
    }

    pub(super) fn awaits_acknowledgement(&self) -> bool {
        self.current.as_ref().is_some_and(|current| matches!(current.state, State::Waiting { .. }))
    }

    fn ready(&self) -> Option<&Outgoing> {
        match &self.current {
            Some(current) => (current.state == State::Ready).then_some(&current.message),
            None => self.queue.front(),
        }
    }

    fn size(&self, header: usize, body: Option<&Outgoing>) -> usize {
        header + body.map_or(0, |body| body.sdu.len() + if self.fcs { 32 } else { 0 })
    }

    pub(super) fn demand(&self) -> Option<Demand> {
        let data = self.ready();
        let priority = data.map_or(0, |data| data.priority);
        match (&self.ack, data) {
            (Some(ack), _) => Some(Demand {
                bits: self.size(5, ack.response.as_ref()),
                priority: priority.max(ACK_PRIORITY),
                stealing: Stealing::Once,
            }),
            (None, Some(data)) => {
                Some(Demand { bits: self.size(5, Some(data)), priority, stealing: data.stealing })
            }
            (None, None) => {
                self.advanced_link_wanted.then_some(Demand { bits: 32, priority, stealing: Stealing::No })
            }
        }
    }

    /// Forms the next LLC PDU for a block with `room` bits for it (22.3.2.3 d).
    pub(super) fn take(&mut self, room: usize, stealing: bool) -> Option<Unit> {
        let mut demand = self.demand()?;
        let ack = self.ack.take();
        let data = self.ready().filter(|data| match &ack {
            Some(ack) => {
                ack.response.is_none()
                    && self.size(6, Some(data)) <= room
                    && !(stealing && data.stealing == Stealing::No)
            }
            None => true,
        });
        if ack.is_none() && data.is_none() {
            self.advanced_link_wanted = false;
            // Table 21.23: 256 octets, one slot, most throughput, window 1, 3 and 3 resends, service definition.
            let parameters: Sdu = "011 0 0 111 01 011 0011 001".parse().ok()?;
            let setup = LlcPdu::AlSetup(AdvancedLink { acknowledged: true, link: 0 });
            return Some(Unit { bits: setup.encode(parameters.reader()).ok()?, demand, ack, data: false });
        }
        demand.stealing = demand.stealing.max(data.map_or(Stealing::No, |data| data.stealing));
        let body = data.or(ack.as_ref().and_then(|ack| ack.response.as_ref()));
        let header = BasicLink {
            nr: ack.as_ref().map(|ack| ack.number),
            ns: data.map(|_| self.number),
            fcs: self.fcs && body.is_some(),
        };
        let bits = LlcPdu::Basic(header).encode(body.map_or(BitReader::new(&[]), |body| body.sdu.reader()));
        let data = data.is_some();
        if data {
            let new = |message| Current { message, state: State::Ready, resends: 0, started: false };
            let current = self.current.take().or_else(|| self.queue.pop_front().map(new))?;
            let current = self.current.insert(Current { state: State::InMac, ..current });
            if bits.is_err() {
                self.finish(Report::Failed);
            } else if !std::mem::replace(&mut current.started, true) {
                self.reports.push_back((current.message.purpose, Report::Started));
            }
        }
        Some(Unit { bits: bits.ok()?, demand, ack, data })
    }

    pub(super) fn report(&mut self, unit: Unit, fate: Fate, now: SlotTime) {
        if fate == Fate::Returned && self.ack.is_none() {
            self.ack = unit.ack;
        }
        let Some(current) =
            self.current.as_mut().filter(|current| unit.data && current.state == State::InMac)
        else {
            return;
        };
        match fate {
            Fate::Sent { certain } => current.state = State::Waiting { since: now, frames: 0, certain },
            Fate::Returned => current.state = State::Ready,
            Fate::AccessFailed => self.finish(Report::Failed),
            Fate::FragmentationFailed => self.resend(),
        }
    }

    fn finish(&mut self, report: Report) {
        if let Some(current) = self.current.take() {
            self.number ^= true;
            self.reports.push_back((current.message.purpose, report));
        }
    }

    fn resend(&mut self) {
        match &mut self.current {
            Some(current) if current.resends < RESENDS => {
                current.resends += 1;
                current.state = State::Ready;
            }
            _ => self.finish(Report::Failed),
        }
    }

    /// The acknowledgement may be on its way to the channel that the handset has just left.
    pub(super) fn moved(&mut self) {
        if let Some(Current { state: State::Waiting { certain, .. }, .. }) = &mut self.current {
            *certain = false;
        }
    }

    /// A downlink signalling frame has passed.
    pub(super) fn tick(&mut self, journal: &mut Journal) {
        let Some(Current { state: State::Waiting { since, frames, certain }, .. }) = &mut self.current else {
            return;
        };
        *frames += u8::from(journal.now > *since);
        if *frames >= RETRY_FRAMES {
            if *certain {
                journal.breach_unless_lost("L5", "no acknowledgement within T.251, 4 signalling frames");
            }
            self.resend();
        }
    }

    /// Takes a TM-SDU. Gives its TL-SDU, if it has one, and whether the current TL-SDU has been acknowledged.
    pub(super) fn receive(
        &mut self,
        tm_sdu: &Sdu,
        to_group: bool,
        journal: &mut Journal,
    ) -> (Option<Sdu>, bool) {
        let (header, body) = match LlcPdu::parse(tm_sdu.reader()) {
            Ok((LlcPdu::Basic(header), body)) => (header, body),
            Ok((LlcPdu::AlDisc(disc), _)) => {
                self.advanced_link_refused = Some(disc.report);
                return (None, false);
            }
            Ok((other, _)) => {
                journal.breach("L1", format!("{} with no advanced link set up", other.name()));
                return (None, false);
            }
            Err(error) => {
                journal
                    .breach_unless_lost(if error.field == "fcs" { "L10" } else { "L1" }, error.to_string());
                return (None, false);
            }
        };
        let mut acknowledged = false;
        if to_group {
            if header.nr.or(header.ns).is_some() {
                journal.breach("L9", "the acknowledged link was used to a group");
            }
        } else {
            match (header.nr, self.current.as_ref().map(|current| (current.started, current.state))) {
                (Some(nr), Some((true, _))) if nr == self.number => {
                    self.finish(Report::Acknowledged);
                    acknowledged = true;
                }
                (Some(_), Some((_, State::Waiting { .. }))) => self.resend(),
                _ => {}
            }
            if let Some(number) = header.ns {
                // A response that has not left yet still has to (22.3.2.3 c).
                if let Some(response) = self.ack.take().and_then(|ack| ack.response) {
                    self.send(response);
                }
                self.ack = Some(Ack { number, response: None });
            }
        }
        (body.to_bits().ok().filter(|sdu: &Sdu| !sdu.is_empty()), acknowledged)
    }
}
