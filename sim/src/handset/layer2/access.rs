//! Random access (23.5.1.4).

use clearway_air::{Block, SlotTime, Subslot};
use clearway_mac::pdu::{AccessField, AccessParameters, AccessRights};
use rand::Rng;

use super::link::{EMERGENCY, Fate};
use super::transmit::Sending;
use super::{Arrival, Layer2};
use crate::handset::journal::Journal;

const T205: u64 = 30 * SlotTime::MULTIFRAME;
const SEVERAL_TRIES: u8 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    FirstTry,
    /// Waiting for a frame marker.
    Choosing,
    /// Valid subslots to let pass.
    Counting(u32),
    AwaitingAnswer,
}

#[derive(Debug)]
pub(super) struct Attempt {
    began: SlotTime,
    state: State,
    /// The access code of the frame that it counts in, or of its last try.
    code: u8,
    tries: u8,
    /// Downlink signalling opportunities since the last try.
    waited: u8,
    /// WT as it stood at the last try.
    promised: u8,
    /// The request, once it has been formed.
    request: Option<(Block, Sending)>,
}

impl Layer2 {
    fn parameters(&self, code: u8) -> AccessParameters {
        self.access_codes().codes[usize::from(code)].unwrap_or_default()
    }

    fn waiting_time(&self) -> u8 {
        self.parameters(self.attempt.as_ref().map_or(0, |attempt| attempt.code)).wt
    }

    /// The fields of the two subslots, where they are open to handsets on this channel.
    fn open_subslots(&self, now: SlotTime) -> [Option<AccessField>; 2] {
        let barred = if self.is_assigned() { AccessRights::Common } else { AccessRights::Assigned };
        match self.aach.and_then(|aach| aach.access(now.is_control_frame())) {
            Some((rights, fields)) if rights != barred && now >= self.linear_from => {
                let mut fields = fields.map(|field| field.is_open().then_some(field));
                let lone = self
                    .aach
                    .is_some_and(|aach| aach.header == 3 || aach.header != 0 && !now.is_control_frame());
                if lone {
                    // The second subslot goes on with the first's frame, under its code (23.5.1.4.2 a, e).
                    fields[1] =
                        fields[1].map(|field| AccessField { code: field.code, ..AccessField::ONGOING });
                }
                fields
            }
            _ => [None; 2],
        }
    }

    /// Makes, or goes on with, an attempt for what the link has to send.
    pub(super) fn random_access(&mut self, journal: &mut Journal) -> Option<(Subslot, Block)> {
        let now = journal.now;
        let formed = self.attempt.as_ref().and_then(|attempt| attempt.request.as_ref());
        let Some(demand) = formed.map(|(_, sending)| sending.unit.demand).or_else(|| self.link.demand())
        else {
            self.attempt = None;
            return None;
        };
        if self.barred > 0 {
            return None;
        }
        let codes = [0, 1, 2, 3].map(|code| self.parameters(code));
        let emergency = demand.priority == EMERGENCY;
        // 23.5.1.4.1 and 23.5.1.4.4. A code that is not defined has an Nu of 0.
        let may_use = |code: &AccessParameters| code.nu > 0 && demand.priority >= code.min_priority;
        let open = self.open_subslots(now);
        let attempt = self.attempt.get_or_insert(Attempt {
            began: now,
            state: State::FirstTry,
            code: 0,
            tries: 0,
            waited: 0,
            promised: 0,
            request: None,
        });
        if emergency && attempt.request.is_none() {
            // It has overtaken what the attempt was begun for, and does not wait for a frame (23.5.1.4.5 a).
            attempt.state = State::FirstTry;
        }
        let current = codes[usize::from(attempt.code)];
        let spent =
            attempt.state != State::AwaitingAnswer && attempt.tries >= current.nu << u8::from(emergency);
        if spent || now.since(attempt.began) > T205 || !codes.iter().any(may_use) {
            let formed =
                self.attempt.take().and_then(|attempt| attempt.request).map(|(_, sending)| sending.unit);
            let unit = formed.or_else(|| self.link.take(0, false))?;
            self.link.report(unit, Fate::AccessFailed, now);
            return None;
        }
        let in_time = now.since(attempt.began) < u64::from(current.imm) * SlotTime::FRAME;
        if attempt.state == State::FirstTry && !(emergency || current.imm == 15 || in_time) {
            attempt.state = State::Choosing;
        }
        let open = open.map(|field| field.filter(|field| may_use(&codes[usize::from(field.code)])));
        let mut chosen = None;
        for (index, field) in open.into_iter().enumerate() {
            let Some(field) = field.filter(|_| chosen.is_none()) else { continue };
            if let (State::Choosing, Some(length)) = (attempt.state, field.frame_length()) {
                let factor = if codes[usize::from(field.code)].frame_length_factor { 4 } else { 1 };
                attempt.state = State::Counting(self.rng.random_range(0..u32::from(length) * factor));
                attempt.code = field.code;
            }
            match attempt.state {
                State::Counting(_) if field.code != attempt.code => {}
                State::FirstTry if index == 0 && open[1].is_some() => {
                    chosen = Some(self.rng.random_range(0..2))
                }
                State::FirstTry | State::Counting(0) => chosen = Some(index),
                State::Counting(left) => attempt.state = State::Counting(left - 1),
                State::Choosing | State::AwaitingAnswer => {}
            }
        }
        let subslot = [Subslot::First, Subslot::Second][chosen?];
        attempt.code = open[chosen?]?.code;
        let request = match attempt.request.take() {
            Some(request) => request,
            None => self.form_access_request()?,
        };
        let block = request.0;
        let attempt = self.attempt.as_mut()?;
        (attempt.request, attempt.state, attempt.waited) = (Some(request), State::AwaitingAnswer, 0);
        attempt.tries += 1;
        attempt.promised = codes[usize::from(attempt.code)].wt;
        self.unanswered.retain(|sent| now.since(*sent) < T205);
        self.unanswered.push_back(now);
        Some((subslot, block))
    }

    pub(super) fn tick_access(&mut self) {
        self.barred = self.barred.saturating_sub(1);
        let wt = self.waiting_time();
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.tries > 0) else { return };
        attempt.waited = attempt.waited.saturating_add(1);
        if attempt.state == State::AwaitingAnswer && attempt.waited >= wt {
            attempt.state = State::Choosing;
        }
    }

    pub(super) fn access_acknowledged(&mut self, arrival: &Arrival, journal: &mut Journal) {
        let owed_for = if self.is_assigned() { T205 } else { SlotTime::MULTIFRAME };
        let owed = self.unanswered.iter().filter(|sent| journal.now.since(**sent) < owed_for).count();
        if arrival.to_group || self.unanswered.pop_front().is_none() {
            return journal.breach_unless_lost("M17", "the random access flag answers no random access");
        }
        self.barred = 0;
        let wt = self.waiting_time();
        let Some(attempt) = self.attempt.take_if(|attempt| attempt.tries > 0) else { return };
        let wt = wt.max(attempt.promised);
        if attempt.waited >= wt {
            journal.breach_unless_lost(
                "M14",
                format!("a random access was answered after more than WT, {wt} frames"),
            );
        }
        if let Some((_, sending)) = attempt.request {
            // A flag may be left over from an earlier request, so it proves reception only if none is owed.
            self.sent(sending, owed <= usize::from(attempt.tries), journal.now);
        }
    }

    /// Ends the attempt, and lets the link offer its PDU again (23.5.1.4.9).
    pub(super) fn abandon_access(&mut self, now: SlotTime) {
        if let Some(attempt) = self.attempt.as_ref().filter(|attempt| attempt.state == State::AwaitingAnswer)
        {
            self.barred = self.waiting_time().saturating_sub(attempt.waited);
        }
        if let Some((_, sending)) = self.attempt.take().and_then(|attempt| attempt.request) {
            self.link.report(sending.unit, Fate::Returned, now);
        }
    }

    /// Whether it has been given several tries at its current request, and all have gone unanswered.
    pub fn keeps_colliding(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.tries >= SEVERAL_TRIES)
    }

    pub(super) fn access_holds_data(&self) -> bool {
        self.attempt
            .as_ref()
            .and_then(|attempt| attempt.request.as_ref())
            .is_some_and(|(_, sending)| sending.unit.data)
    }
}
