//! Plays a scenario's handsets: their steps, the offered load, and the verdict on what they saw.

use clearway_air::{DownlinkReception, SlotTime, Ssi, TrafficKind, UplinkBurst};
use clearway_cmce::pdu::Communication;
use serde::Serialize;

use crate::action::Action;
use crate::channel::{Air, ModemId};
use crate::event::{Event, Seen, rounded};
use crate::handset::{Antenna, Handset, HandsetState};
use crate::load::{Generator, LoadReport, PriorityReport};
use crate::scenario::{AirKind, Deed, Scenario};

/// Breaches beyond these are counted, not kept.
const BREACHES_KEPT: usize = 100;

/// The air of every cell in the current slot.
pub(crate) trait Ether {
    fn listen(
        &mut self,
        handset: usize,
        cell: usize,
        carrier: u8,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception;
    fn transmit(&mut self, handset: usize, cell: usize, carrier: u8, burst: &UplinkBurst);
}

struct Mast<'a, E: ?Sized>(usize, &'a mut E);

impl<E: Ether + ?Sized> Antenna for Mast<'_, E> {
    fn listen(&mut self, cell: usize, carrier: u8, traffic: Option<TrafficKind>) -> DownlinkReception {
        self.1.listen(self.0, cell, carrier, traffic)
    }

    fn transmit(&mut self, cell: usize, carrier: u8, burst: &UplinkBurst) {
        self.1.transmit(self.0, cell, carrier, burst);
    }
}

/// The first cell's air, and silence in all others.
struct OneCell<'a>(&'a mut Air, &'a [ModemId]);

impl Ether for OneCell<'_> {
    fn listen(
        &mut self,
        handset: usize,
        cell: usize,
        carrier: u8,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        if cell == 0 {
            self.0.listen(self.1[handset], carrier, traffic)
        } else {
            DownlinkReception::default()
        }
    }

    fn transmit(&mut self, handset: usize, cell: usize, carrier: u8, burst: &UplinkBurst) {
        if cell == 0 {
            self.0.transmit(self.1[handset], carrier, burst);
        }
    }
}

/// How a run went.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The first hundred.
    pub breaches: Vec<Event>,
    pub breach_count: u64,
    /// Each expectation that was not met and each step that failed, with the reason.
    pub unmet: Vec<String>,
    pub expectations: usize,
    /// If the scenario offers calls as load.
    pub load: Option<LoadReport>,
}

impl Verdict {
    pub fn passed(&self) -> bool {
        self.breach_count == 0 && self.unmet.is_empty()
    }
}

/// A scenario's handsets and their users.
#[derive(Debug)]
pub struct Player {
    pub(crate) scenario: Scenario,
    pub(crate) handsets: Vec<Handset>,
    generator: Generator,
    /// Slots from the start to the next one to be played.
    elapsed: u64,
    /// The cells' time at the start.
    origin: SlotTime,
    next_step: usize,
    injected: Vec<(usize, Action)>,
    events: Vec<Event>,
    has_ended: bool,
    pub(crate) verdict: Verdict,
    modems: Vec<ModemId>,
}

impl Player {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let settings = &scenario.settings;
        let all_lossless = scenario.handsets.iter().all(|placed| placed.has_lossless_link());
        let handsets = scenario.handsets.iter().zip(1..).map(|(placed, nth): (_, u64)| {
            let seed = seed ^ nth.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let mut handset = Handset::new(placed.codeplug.clone(), placed.site.clone(), seed);
            handset.journal.lossless = match settings.air {
                AirKind::Samples => placed.has_lossless_link(),
                AirKind::Blocks => settings.loss == 0.0,
            };
            handset.journal.talkers_lossless = all_lossless;
            handset
        });
        let on = scenario.handsets.iter().enumerate().filter(|(_, placed)| !placed.off);
        Self {
            handsets: handsets.collect(),
            generator: Generator::new(scenario, seed),
            elapsed: 0,
            origin: settings.start(),
            next_step: 0,
            injected: on.map(|(at, _)| (at, Action::PowerOn {})).collect(),
            events: Vec::new(),
            has_ended: false,
            verdict: Verdict { expectations: scenario.expectations.len(), ..Verdict::default() },
            modems: Vec::new(),
            scenario: scenario.clone(),
        }
    }

    /// Plays slot `n` of a base station's first cell, which `air` has just moved to.
    pub fn slot(&mut self, n: u64, air: &mut Air) {
        let Some(time) = air.time() else {
            self.elapsed = n + 1;
            return;
        };
        if self.modems.is_empty() {
            self.modems = self.scenario.handsets.iter().map(|placed| air.add_modem(placed.link)).collect();
            self.origin =
                SlotTime((time.0 + SlotTime::HYPERFRAME - n % SlotTime::HYPERFRAME) % SlotTime::HYPERFRAME);
        }
        self.elapsed = n;
        let modems = std::mem::take(&mut self.modems);
        self.play(&mut OneCell(air, &modems));
        self.modems = modems;
    }

    /// Seconds of air time so far.
    pub fn seconds(&self) -> f64 {
        SlotTime(self.elapsed).seconds()
    }

    pub fn is_finished(&self) -> bool {
        self.elapsed >= SlotTime::slots(self.scenario.duration())
    }

    /// Has a user do something in the next slot. The error says why that cannot be.
    pub fn inject(&mut self, handset: Ssi, action: Action) -> Result<(), String> {
        let checked = self.scenario.check(&action).and_then(|()| self.scenario.handset_numbered(handset));
        let at = checked.map_err(|invalid| format!("{}; {}", invalid.problem, invalid.remedy))?;
        self.injected.push((at, action));
        Ok(())
    }

    pub fn states(&self) -> Vec<HandsetState> {
        self.handsets.iter().map(Handset::state).collect()
    }

    /// The events since the last call, in order of time. A burst is noted two slots before it is sent.
    pub fn drain(&mut self) -> Vec<Event> {
        self.events.sort_by(|a, b| a.t.total_cmp(&b.t));
        let until = if self.has_ended { f64::INFINITY } else { rounded(self.seconds()) };
        self.events.drain(..self.events.partition_point(|event| event.t <= until)).collect()
    }

    /// Ends the run. The runs of speech that were still open are left to [`Self::drain`].
    pub fn finish(&mut self) -> Verdict {
        for at in 0..self.handsets.len() {
            self.handsets[at].finish();
            self.collect(at);
        }
        self.has_ended = true;
        let mut verdict = self.verdict.clone();
        let (seconds, expectations) = (self.seconds(), &mut self.scenario.expectations);
        verdict.load = self.generator.report(seconds);
        for row in verdict.load.iter().flat_map(|load| &load.priorities) {
            let about_load =
                expectations.iter_mut().filter(|expectation| expectation.event == PriorityReport::AS_EVENT.0);
            about_load.for_each(|expectation| {
                expectation.offer(seconds, &serde_json::to_value(row).unwrap_or_default())
            });
        }
        verdict.unmet.extend(expectations.iter().filter_map(|expectation| expectation.failure()));
        verdict
    }

    /// A network has been disturbed on purpose, which excuses what the handsets miss for a while.
    pub(crate) fn excuse(&mut self) {
        self.handsets.iter_mut().for_each(|handset| handset.journal.excuse());
    }

    pub(crate) fn play(&mut self, ether: &mut (impl Ether + ?Sized)) {
        let now = self.origin + self.elapsed;
        while let Some(step) =
            self.scenario.steps.get(self.next_step).filter(|step| step.slot <= self.elapsed)
        {
            if let Deed::Handset(at, action) = &step.deed {
                self.injected.push((*at, action.clone()));
            }
            self.next_step += 1;
        }
        self.generator.offer(self.elapsed, &self.scenario, &mut self.handsets, &mut self.injected);
        for (at, action) in std::mem::take(&mut self.injected) {
            self.act(at, action, now);
        }
        for at in 0..self.handsets.len() {
            self.handsets[at].slot(now, &mut Mast(at, ether));
            if !self.handsets[at].journal.entries.is_empty() {
                self.collect(at);
            }
        }
        self.elapsed += 1;
    }

    fn act(&mut self, at: usize, mut action: Action, now: SlotTime) {
        let handset = &mut self.handsets[at];
        handset.journal.origin = self.origin;
        match &mut action {
            Action::Move { cell, abrupt } => {
                if let Ok(cell) = self.scenario.cell_named(cell) {
                    handset.move_to(cell.site.clone(), *abrupt, now);
                }
            }
            Action::Call(dial) => {
                let to = dial.to.tsi(handset.home());
                let mut networks = self.scenario.networks.iter();
                let is_group =
                    networks.any(|config| config.network.mni() == to.mni && config.is_group(to.ssi));
                dial.kind.get_or_insert(if is_group {
                    Communication::Group
                } else {
                    Communication::Individual
                });
            }
            _ => {}
        }
        handset.act(&action, now);
    }

    fn collect(&mut self, at: usize) {
        let handset = &mut self.handsets[at];
        let issi = handset.issi();
        for (time, seen) in handset.journal.entries.drain(..) {
            let event =
                Event { t: rounded(SlotTime(time.since(self.origin)).seconds()), handset: issi, seen };
            self.generator.observe(at, &event);
            let mut json = None;
            for expectation in &mut self.scenario.expectations {
                let concerned =
                    expectation.network.is_none() && expectation.handset.is_none_or(|only| only == issi);
                if concerned && expectation.event == event.seen.name() {
                    expectation.offer(
                        event.t,
                        json.get_or_insert_with(|| serde_json::to_value(&event).unwrap_or_default()),
                    );
                }
            }
            if matches!(event.seen, Seen::Breach { .. }) {
                self.verdict.breach_count += 1;
                self.verdict
                    .breaches
                    .extend((self.verdict.breaches.len() < BREACHES_KEPT).then(|| event.clone()));
            }
            self.events.push(event);
        }
    }
}
