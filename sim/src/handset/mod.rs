//! A simulated handset that examines the base station.
//!
//! It follows the standard's rules for the mobile to the letter, shares only PDU codecs with the base
//! station, and writes each rule that it sees broken into its [`Journal`]. Layer 3 is one `impl` in
//! several files: [`mobility`] and [`groups`] (clause 16), [`reselection`] (18), [`call`] (14),
//! [`short_data`] (29) and [`services`] (the supplementary services).

mod call;
mod groups;
mod journal;
mod layer2;
mod mobility;
mod options;
mod reselection;
mod services;
mod short_data;
mod situation;
mod voice;

use std::sync::Arc;

use clearway_air::codec::{CodecError, Element, Fault};
use clearway_air::sap::Address;
use clearway_air::{
    Block, DownlinkReception, Layer3, LogicalChannel, Mni, Payload, Protocol, Sdu, SlotTime, Ssi, Subslot,
    TrafficKind, Tsi, UplinkBurst,
};
use clearway_cmce::pdu::CmceDownlink;
use clearway_llc::pdu::LlcPdu;
use clearway_mobility::pdu::{MleDownlink, MmDownlink};
use clearway_sdr_config::Hertz;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub(crate) use self::journal::Journal;
use self::layer2::{Arrival, Layer2, Notice, Outgoing, Purpose, Report, Stealing, Verdict};
pub(crate) use self::options::Options;
use self::options::Stopping;
pub(crate) use self::short_data::compose;
pub(crate) use self::situation::{Played, Situation};
use crate::action::{Action, Who};
use crate::event::Seen;

/// A cell as the world knows it: where a handset stands, and what it can tune to there.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Site {
    /// Position among all the cells of the scenario.
    pub index: usize,
    pub name: String,
    /// Downlinks, the main carrier first.
    pub carriers: Vec<Hertz>,
}

/// What is programmed into a handset.
#[derive(Debug, Clone)]
pub(crate) struct Codeplug {
    pub itsi: Tsi,
    pub groups: Vec<Who>,
    pub options: Options,
}

/// The air, as one handset meets it in the current slot.
pub(crate) trait Antenna {
    fn listen(&mut self, cell: usize, carrier: u8, traffic: Option<TrafficKind>) -> DownlinkReception;
    fn transmit(&mut self, cell: usize, carrier: u8, burst: &UplinkBurst);
}

/// What a handset's display shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct HandsetState {
    pub issi: Ssi,
    /// The first group that it is programmed with.
    pub group: Option<Ssi>,
    /// `off`, `searching`, `idle`, `calling`, `listening` or `talking`.
    pub state: &'static str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Power {
    Off,
    On,
    /// It is sending U-ITSI DETACH, until this slot at the latest.
    Detaching(SlotTime),
}

#[derive(Debug)]
pub(crate) struct Handset {
    pub journal: Journal,
    codeplug: Codeplug,
    power: Power,
    /// Where it stands. It hears that cell, and the one it is tuned to unless it has lost that.
    site: Arc<Site>,
    lost_serving_cell: bool,
    faded_until: SlotTime,
    babbles_until: SlotTime,
    /// It hears nothing until its over ends: see [`Stopping::Deaf`].
    deaf: bool,
    layer2: Layer2,
    mm: mobility::Registration,
    groups: groups::Groups,
    mle: reselection::Neighbourhood,
    calls: call::Calls,
    voice: voice::Voice,
    messages: short_data::Messages,
    rng: SmallRng,
}

impl Handset {
    /// One that is switched off.
    pub fn new(codeplug: Codeplug, site: Arc<Site>, seed: u64) -> Self {
        Self {
            journal: Journal::default(),
            power: Power::Off,
            lost_serving_cell: false,
            faded_until: SlotTime(0),
            babbles_until: SlotTime(0),
            deaf: false,
            layer2: Layer2::new(site.clone(), codeplug.itsi.ssi.into(), &codeplug.options, seed),
            mm: Default::default(),
            groups: Default::default(),
            mle: Default::default(),
            calls: Default::default(),
            voice: Default::default(),
            messages: Default::default(),
            rng: SmallRng::seed_from_u64(!seed),
            codeplug,
            site,
        }
    }

    pub fn issi(&self) -> Ssi {
        self.codeplug.itsi.ssi
    }

    pub fn home(&self) -> Mni {
        self.codeplug.itsi.mni
    }

    /// Whether it is on, registered, and has no call.
    pub fn is_idle(&self) -> bool {
        self.power == Power::On && self.mm.is_registered() && self.calls.is_empty()
    }

    pub fn state(&self) -> HandsetState {
        let state = match self.power {
            Power::On if self.mm.is_registered() => self.calls.activity(),
            Power::On => "searching",
            _ => "off",
        };
        HandsetState { issi: self.issi(), group: self.codeplug.groups.first().map(|group| group.ssi), state }
    }

    /// The network of the serving cell.
    fn network(&self) -> Mni {
        self.layer2.broadcasts.sync.map_or(self.home(), |sync| Mni { mcc: sync.mcc, mnc: sync.mnc })
    }

    fn cell_name(&self) -> String {
        self.layer2.site.name.clone()
    }

    fn after(&self, seconds: f64) -> SlotTime {
        self.journal.now + SlotTime::slots(seconds)
    }

    /// Does what the user asks, before the slot `now`. `Move` goes through [`Self::move_to`].
    pub fn act(&mut self, action: &Action, now: SlotTime) {
        self.journal.now = now;
        match action {
            Action::PowerOn {} => self.power_on(),
            _ if self.power != Power::On => {}
            Action::PowerOff {} => self.power_off(),
            Action::Vanish {} => self.switch_off(),
            Action::Fade { seconds } => self.faded_until = self.after(*seconds),
            Action::Babble { seconds } => self.babbles_until = self.after(*seconds),
            Action::Call(dial) => self.dial(dial.clone()),
            Action::Press { demand } => self.press(*demand),
            Action::Release {} => self.release_ptt(),
            Action::HangUp {} => self.hang_up(),
            Action::Answer {} => self.answer(),
            Action::Crv { crv } => self.change_crv(*crv),
            Action::Sds(text) => self.send_text(text),
            Action::Status { to, status } => self.send_status(to.tsi(self.home()), *status),
            Action::Attach { groups, replace, in_update } => self.attach(groups, *replace, *in_update),
            Action::Detach { groups } => self.detach(groups),
            Action::Update { periodic } => self.update_by_hand(*periodic),
            Action::Define(_) | Action::Withdraw(_) | Action::Interrogate(_) | Action::Facility { .. } => {
                self.manage(action);
            }
            Action::Raw { bits } => self.messages.hold(**bits),
            Action::AdvancedLink {} => self.layer2.link.ask_for_advanced_link(),
            Action::Move { .. } => {}
        }
        self.settle();
    }

    fn power_on(&mut self) {
        if self.power == Power::On {
            return;
        }
        self.switch_off();
        let journal = std::mem::take(&mut self.journal);
        *self = Self {
            journal,
            power: Power::On,
            ..Self::new(self.codeplug.clone(), self.site.clone(), self.rng.random())
        };
        self.groups.wanted = self.codeplug.groups.iter().map(|group| group.tsi(self.home())).collect();
        // A handset takes a moment to start, and no two take the same.
        self.mm.not_before =
            self.journal.now + self.rng.random_range(SlotTime::MULTIFRAME..2 * SlotTime::MULTIFRAME);
    }

    fn switch_off(&mut self) {
        self.calls = Default::default();
        self.sync_user_plane();
        self.power = Power::Off;
    }

    /// Switches it off without a word, and gives it another identity.
    pub fn reprogram(&mut self, issi: Ssi) {
        self.switch_off();
        self.codeplug.itsi.ssi = issi;
    }

    /// Closes the runs of speech that are still open.
    pub fn finish(&mut self) {
        self.end_speaking();
        self.end_hearing();
    }

    /// Lives through the downlink and the uplink slot numbered `now`.
    pub fn slot(&mut self, now: SlotTime, antenna: &mut impl Antenna) {
        if self.power == Power::Off {
            return;
        }
        self.journal.now = now;
        let cell = self.layer2.site.index;
        let covered = now >= self.faded_until && !self.lost_serving_cell;
        if !covered || now < self.babbles_until {
            self.journal.excuse();
        }
        if let Some(carrier) = self.layer2.listens(now) {
            let traffic =
                self.calls.traffic().filter(|_| self.layer2.is_assigned() && !now.is_control_frame());
            self.deaf &= self.calls.is_talking();
            let reception = if covered && !self.deaf {
                antenna.listen(cell, carrier, traffic)
            } else {
                Default::default()
            };
            self.receive(&reception);
        }
        if now.timeslot() == self.layer2.channel().slot {
            self.layer2.end_slot(&mut self.journal);
            self.run_timers();
            self.settle();
        }
        let (voice, call) = (&mut self.voice, self.calls.talking_to());
        let from = self.codeplug.itsi.ssi;
        let mut burst = self.layer2.transmit(|| voice.speak(from, call), &mut self.journal);
        if now < self.babbles_until && now.timeslot() == self.layer2.channel().slot {
            burst = Some((self.layer2.channel().carrier, self.babble()));
        }
        if let Some((carrier, burst)) = burst {
            if covered && self.power != Power::Off {
                antenna.transmit(self.layer2.site.index, carrier, &burst);
            }
            self.settle();
        }
    }

    fn babble(&mut self) -> UplinkBurst {
        let bytes: [u8; 34] = self.rng.random();
        let block = |channel: LogicalChannel| Block::from_bytes(&bytes, channel.bits()).unwrap_or_default();
        match self.rng.random_range(0..4) {
            0 => UplinkBurst::Control(Subslot::First, block(LogicalChannel::SchHu)),
            1 => UplinkBurst::Control(Subslot::Second, block(LogicalChannel::SchHu)),
            2 => UplinkBurst::Normal(Payload::Full(block(LogicalChannel::SchF))),
            _ => {
                UplinkBurst::Normal(Payload::Halves(block(LogicalChannel::Stch), block(LogicalChannel::Stch)))
            }
        }
    }

    fn receive(&mut self, reception: &DownlinkReception) {
        let mut arrivals = Vec::new();
        if let Some(traffic) = self.layer2.receive(reception, &mut arrivals, &mut self.journal) {
            self.hear(&traffic);
        }
        for arrival in &arrivals {
            if self.misses(arrival) {
                self.journal.excuse();
                continue;
            }
            let sdu = self.layer2.open(arrival, &mut self.journal);
            self.take_reports();
            let verdict = sdu.map_or(Verdict::Accept, |sdu| self.route(&sdu, arrival));
            self.layer2.conclude(arrival, verdict, &mut self.journal);
            self.settle();
        }
    }

    /// Whether one of its quirks makes it lose this PDU.
    fn misses(&mut self, arrival: &Arrival) -> bool {
        let options = &mut self.codeplug.options;
        let talks_on = options.stops != Stopping::AtOnce && self.calls.is_talking();
        let has_quirk =
            !options.misses.is_empty() || options.no_sds_in_calls || options.longest_group_answer.is_some();
        if !talks_on && !has_quirk {
            return false;
        }
        let body = LlcPdu::parse(arrival.tm_sdu.reader()).ok().and_then(|(_, body)| body.to_bits().ok());
        let sdu = body.unwrap_or_default();
        let (mm, cmce) = (MmDownlink::from_sdu(&sdu).ok(), CmceDownlink::from_sdu(&sdu).ok());
        let name = mm.as_ref().map(MmDownlink::name).or(cmce.as_ref().map(CmceDownlink::name));
        if talks_on && name == Some("D-RELEASE") {
            self.deaf = options.stops == Stopping::Deaf;
            return true;
        }
        let missed = options.misses.iter().position(|missed| Some(missed.as_str()) == name);
        missed.map(|at| options.misses.remove(at)).is_some()
            || options.no_sds_in_calls && arrival.on_assigned_channel && name == Some("D-SDS-DATA")
            || options.longest_group_answer.zip(mm).is_some_and(|(most, pdu)| groups::listed(&pdu) > most)
    }

    fn route(&mut self, sdu: &Sdu, arrival: &Arrival) -> Verdict {
        let handled = match Protocol::split(sdu) {
            Ok((Protocol::Mm, bits)) => self.strictly(bits).map(|pdu| self.take_mm(pdu, arrival.to_group)),
            Ok((Protocol::Cmce, bits)) => self.strictly(bits).map(|pdu| self.take_cmce(pdu, arrival)),
            Ok((Protocol::Mle, bits)) => {
                self.strictly(bits).map(|pdu: MleDownlink| self.take_mle(pdu, arrival))
            }
            _ => {
                self.journal.breach_unless_lost("E1", "a protocol discriminator that is not MM, CMCE or MLE");
                None
            }
        };
        handled.unwrap_or(Verdict::Ignore)
    }

    /// Reads a PDU, which must be written the one way that annex E allows.
    fn strictly<P: Element>(&mut self, bits: clearway_air::BitReader<'_>) -> Option<P> {
        match P::parse(bits) {
            Ok(pdu) => {
                if pdu.encode().ok() != bits.to_bits().ok() {
                    self.journal.breach(
                        "E4",
                        format!("a reserved bit, an O-bit or the order is wrong in {:?}", pdu.fields()),
                    );
                }
                Some(pdu)
            }
            Err(error) => {
                let rule =
                    if matches!(error, CodecError { fault: Fault::UnknownPdu(_), .. }) { "E1" } else { "E2" };
                self.journal.breach_unless_lost(rule, format!("a layer 3 PDU cannot be read: {error}"));
                None
            }
        }
    }

    fn outgoing(
        &mut self,
        pdu: &impl Layer3,
        purpose: Purpose,
        priority: u8,
        stealing: Stealing,
    ) -> Option<Outgoing> {
        let sdu = pdu.to_sdu().inspect_err(|_| self.layer2.link.reports.push_back((purpose, Report::Failed)));
        Some(Outgoing { sdu: sdu.ok()?, purpose, priority, stealing })
    }

    fn send(&mut self, pdu: &impl Layer3, purpose: Purpose, priority: u8, stealing: Stealing) {
        if let Some(message) = self.outgoing(pdu, purpose, priority, stealing) {
            self.layer2.link.send(message);
        }
    }

    /// Sends with the "acknowledged response" service (14.5.6.3.1).
    fn respond(&mut self, pdu: &impl Layer3, purpose: Purpose, priority: u8) {
        if let Some(message) = self.outgoing(pdu, purpose, priority, Stealing::Once) {
            self.layer2.link.respond(message);
        }
    }

    fn cancel(&mut self, purpose: Purpose) {
        self.layer2.cancel(purpose, self.journal.now);
    }

    fn take_reports(&mut self) {
        while let Some((purpose, report)) = self.layer2.link.reports.pop_front() {
            match purpose {
                Purpose::Update | Purpose::Detach => self.mm_report(purpose, report),
                Purpose::Groups => self.groups_report(report),
                Purpose::Prepare => self.prepare_report(report),
                Purpose::ShortData => self.short_data_report(report),
                _ => self.call_report(purpose, report),
            }
        }
        if let Some(report) = self.layer2.link.advanced_link_refused.take() {
            self.journal.note(Seen::Unsupported { what: format!("advanced link, report {report}") });
        }
    }

    /// Lets every layer act on what the others have just done.
    fn settle(&mut self) {
        if self.power == Power::Off {
            return;
        }
        self.take_reports();
        while let Some(notice) = self.layer2.notices.pop_front() {
            match notice {
                Notice::Camped => self.camped(),
                Notice::LinkFailed => self.link_failed(),
                Notice::ChannelLost | Notice::TransmitStopped | Notice::Playback(_) => {
                    self.call_notice(notice)
                }
            }
        }
        if let Some(address) = self.layer2.next_address.take_if(|_| self.layer2.link.is_idle()) {
            self.layer2.address = address;
        }
        self.advance_cell_change();
        self.advance_registration();
        self.advance_groups();
        self.advance_calls();
        self.advance_short_data();
    }

    fn run_timers(&mut self) {
        if matches!(self.power, Power::Detaching(until) if self.journal.now >= until) {
            return self.switch_off();
        }
        self.registration_timers();
        self.group_timers();
        self.call_timers();
    }

    /// Whether CMCE may send (14.5.6.1).
    fn is_open(&self) -> bool {
        self.power == Power::On
            && self.layer2.broadcasts.is_camped()
            && self.mm.is_registered()
            && matches!(self.layer2.address, Address::Ssi(_))
    }
}
