//! Steps base stations, air and handsets on one thread.

use std::collections::VecDeque;

use clearway_air::{DownlinkSlot, SlotTime, Ssi, UplinkSlot};
use clearway_bsc::{Controller, Snapshot, Station};
use clearway_mac::pdu::AccessAssign;

use crate::handset::Situation;
use crate::medium::{Blocks, Medium, RadioSetting, Samples};
use crate::player::{Player, Verdict};
use crate::scenario::{AirKind, Deed, NetworkAction, Scenario};
use crate::tap::Tap;

/// The time of day in a simulation, so that a seed always gives the same events: the start of 2026.
const UNIX_START: f64 = 1_767_225_600.0;

/// Why a scenario cannot be put on simulated air.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

struct Network {
    station: Station,
    /// The position of its first cell among all cells.
    first_cell: usize,
    back_at: SlotTime,
    linked: bool,
}

#[derive(Default)]
struct CellIo {
    downlink: Vec<DownlinkSlot>,
    /// Received, but not yet due at the base station.
    uplink: VecDeque<UplinkSlot>,
    /// The last slot in which a traffic channel was allocated.
    busy_at: Option<SlotTime>,
}

/// A scenario being run against our own base station.
pub struct Simulation {
    player: Player,
    networks: Vec<Network>,
    cells: Vec<CellIo>,
    medium: Box<dyn Medium>,
    now: SlotTime,
    next_step: usize,
}

fn station(scenario: &Scenario, network: usize, now: SlotTime) -> Station {
    let mut station = Station::new(&scenario.networks[network], now);
    station.controller_mut().set_utc(scenario.settings.start(), UNIX_START);
    station
}

impl Simulation {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, SetupError> {
        let (settings, now) = (&scenario.settings, scenario.settings.start());
        let medium: Box<dyn Medium> = match settings.air {
            AirKind::Samples => Box::new(Samples::new(scenario, seed).map_err(SetupError)?),
            AirKind::Blocks => Box::new(Blocks::new(scenario.cells.len(), settings.loss, seed)),
        };
        let networks = (0..scenario.networks.len()).map(|network| Network {
            station: station(scenario, network, now),
            first_cell: scenario.cells.partition_point(|cell| cell.network < network),
            back_at: now,
            linked: true,
        });
        Ok(Self {
            player: Player::new(scenario, seed),
            networks: networks.collect(),
            cells: scenario.cells.iter().map(|_| CellIo::default()).collect(),
            medium,
            now,
            next_step: 0,
        })
    }

    /// The handsets: their events, their users and the time.
    pub fn player(&mut self) -> &mut Player {
        &mut self.player
    }

    /// The controller of the scenario's first network.
    pub fn controller(&mut self) -> &mut Controller {
        self.networks[0].station.controller_mut()
    }

    /// The slot that the base stations build next.
    pub fn now(&self) -> SlotTime {
        self.now
    }

    /// What each network's controller knows.
    pub(crate) fn snapshots(&self) -> Vec<Snapshot> {
        self.networks.iter().map(|network| network.station.controller().snapshot()).collect()
    }

    pub(crate) fn is_link_cut(&self) -> bool {
        self.networks.iter().any(|network| !network.linked)
    }

    /// `issi` is one of the scenario's handsets.
    pub(crate) fn situation(&self, issi: Ssi) -> Situation {
        self.player.handsets[self.player.scenario.by_issi[&issi]].situation(self.now)
    }

    /// How the first cell's radio is set, if the air is made of samples.
    pub fn radio(&self) -> Option<RadioSetting> {
        let scenario = &self.player.scenario;
        Samples::setting(scenario).filter(|_| scenario.settings.air == AirKind::Samples)
    }

    /// Runs one slot. It may go on past the scenario's duration.
    pub fn step(&mut self, tap: &mut impl Tap) {
        let elapsed = self.now.since(self.player.scenario.settings.start());
        self.take_network_steps(elapsed, tap);
        for network in 0..self.networks.len() {
            self.step_network(network, tap);
            self.take_events(network, elapsed, tap);
            self.carry_link_messages(network);
        }
        for (at, cell) in self.cells.iter_mut().enumerate() {
            self.medium.radiate(at, &cell.downlink, tap);
        }
        if elapsed > 0 {
            self.player.play(self.medium.as_mut());
        }
        for (at, cell) in self.cells.iter_mut().enumerate() {
            self.medium.gather(at, &mut |slot| cell.uplink.push_back(slot));
        }
        self.now += 1;
    }

    fn step_network(&mut self, network: usize, tap: &mut impl Tap) {
        let Network { station, first_cell, back_at, .. } = &mut self.networks[network];
        let scenario = &self.player.scenario;
        let delay = SlotTime::UPLINK_DELAY + 1 + u64::from(scenario.settings.latency);
        for cell in scenario.cells[*first_cell..].iter().take_while(|cell| cell.network == network) {
            let io = &mut self.cells[cell.site.index];
            io.downlink.clear();
            let due = io.uplink.partition_point(|slot| slot.time + delay <= self.now);
            for mut slot in io.uplink.drain(..due).filter(|slot| slot.time >= *back_at) {
                tap.uplink(cell.site.index, &mut slot);
                station.handle_uplink(cell.id, &slot);
            }
        }
        if self.now < *back_at {
            return;
        }
        station.step(|cell, mut slot| {
            let (at, is_mcch) = (*first_cell + cell.index(), slot.carrier == 0 && slot.time.timeslot() == 1);
            if !is_mcch && !slot.time.is_control_frame() && slot.aach != AccessAssign::UNALLOCATED.to_bits() {
                self.cells[at].busy_at = Some(slot.time);
            }
            tap.downlink(at, &mut slot);
            self.cells[at].downlink.push(slot);
        });
    }

    fn take_events(&mut self, network: usize, elapsed: u64, tap: &mut impl Tap) {
        let controller = self.networks[network].station.controller_mut();
        tap.controller(network, controller);
        while let Some(event) = controller.poll_event() {
            let mut json = None;
            for expectation in
                self.player.scenario.expectations.iter_mut().filter(|e| e.network == Some(network))
            {
                let json = json.get_or_insert_with(|| serde_json::to_value(&event).unwrap_or_default());
                if json["event"] == expectation.event.as_str() {
                    expectation.offer(SlotTime(elapsed).seconds(), json);
                }
            }
            tap.event(network, &event);
        }
    }

    fn carry_link_messages(&mut self, from: usize) {
        let configs = &self.player.scenario.networks;
        while let Some((mni, message)) = self.networks[from].station.controller_mut().poll_peer() {
            let is_up = |network: &Network| network.linked && self.now >= network.back_at;
            let to = configs.iter().position(|config| config.network.mni() == mni);
            if let Some(to) = to.filter(|&to| is_up(&self.networks[to]) && is_up(&self.networks[from])) {
                self.networks[to].station.controller_mut().handle_peer(configs[from].network.mni(), message);
            }
        }
    }

    fn take_network_steps(&mut self, elapsed: u64, tap: &mut impl Tap) {
        while let Some(step) =
            self.player.scenario.steps.get(self.next_step).filter(|step| step.slot <= elapsed)
        {
            self.next_step += 1;
            let Deed::Network(at, action) = &step.deed else { continue };
            let network = &mut self.networks[*at];
            match action {
                NetworkAction::Restart { down } => {
                    network.back_at = self.now + SlotTime::slots(*down);
                    network.station = station(&self.player.scenario, *at, network.back_at);
                    self.player.excuse();
                }
                NetworkAction::Say { text } => tap.caption(text),
                NetworkAction::Link {} => network.linked = true,
                NetworkAction::Unlink {} => network.linked = false,
                NetworkAction::Operator(command) => {
                    if let Err(error) = network.station.controller_mut().command(command.clone()) {
                        let seconds = SlotTime(elapsed).seconds();
                        self.player
                            .verdict
                            .unmet
                            .push(format!("the operator's command at {seconds:.3} s failed: {error}"));
                    }
                }
            }
        }
    }

    /// Ends the run. The last events are left to [`Player::drain`].
    pub fn finish(&mut self) -> Verdict {
        let mut verdict = self.player.finish();
        if self.player.scenario.settings.ends_idle {
            let calls: usize =
                self.networks.iter().map(|network| network.station.controller().snapshot().calls.len()).sum();
            let is_busy =
                |cell: &&CellIo| cell.busy_at.is_some_and(|at| self.now.since(at) < SlotTime::MULTIFRAME);
            let cells = self.cells.iter().filter(is_busy).count();
            if calls + cells > 0 {
                verdict.unmet.push(format!(
                    "ends_idle: {calls} calls are left, and {cells} cells have a channel allocated"
                ));
            }
        }
        verdict
    }

    /// Runs to the end of the scenario, and gives `each` every event.
    pub fn run(&mut self, tap: &mut impl Tap, mut each: impl FnMut(crate::Event)) -> Verdict {
        while !self.player.is_finished() {
            self.step(tap);
            self.player.drain().into_iter().for_each(&mut each);
        }
        let verdict = self.finish();
        self.player.drain().into_iter().for_each(each);
        verdict
    }
}
