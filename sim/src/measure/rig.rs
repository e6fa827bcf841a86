//! A scenario played to the station's real threads, through a radio inside this process.
//!
//! The caller's thread is the radio and the air, so the station's share of the CPU is simply the
//! process's less that thread's.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, SlotTime};
use clearway_bsc::Controller;
use clearway_bsc::runtime::{CellRadio, Control, RadioStatus, Runtime};
use clearway_phy::Sample;
use clearway_radio::{Radio, RadioError, RxStream, Setup, StreamError, Streams, TxStream};
use clearway_sdr_config::{Carrier, Config, DeviceProfile, Tuning};
use rustix::time::{ClockId, clock_gettime};

use crate::channel::{Air, AirConfig, LiveAir};
use crate::{Event, Player, Scenario, Verdict};

/// How long either end waits for the other before it gives up.
const PATIENCE: Duration = Duration::from_secs(10);
/// The most downlink that may be queued, in seconds.
const QUEUE: f64 = 0.25;

/// A controller with no store, console or links. Its events are thrown away.
pub struct BareController(pub Controller);

impl BareController {
    pub fn new(config: &Config) -> Self {
        Self(Controller::new(config, SlotTime(0)))
    }
}

impl Control for BareController {
    fn handle_indication(&mut self, cell: CellId, indication: &Indication) {
        self.0.handle_indication(cell, indication);
    }

    fn tick(&mut self, now: SlotTime) {
        self.0.tick(now);
        while self.0.poll_event().is_some() {}
    }

    fn poll_request(&mut self) -> Option<(CellId, Request)> {
        self.0.poll_request()
    }

    fn shut_down(&mut self) {
        self.0.shut_down();
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pacing {
    /// The radio's clock waits for the transmitter, and for nothing else.
    FlatOut,
    /// It follows the host's clock, and what is late is lost.
    RealTime,
}

#[derive(Debug, Clone, Copy)]
pub struct Rig {
    pub sample_rate: u32,
    pub pacing: Pacing,
    /// The second of air from which CPU time counts.
    pub measure_from: f64,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RigReport {
    pub events: Vec<Event>,
    pub verdict: Verdict,
    pub radio: RadioStatus,
    /// The station's CPU time, in user and kernel mode, for each second of air.
    pub cpu_ms_per_s: f64,
}

#[derive(Default)]
struct State {
    /// The downlink from index `position` on.
    downlink: Vec<Sample>,
    position: usize,
    /// The length of the read that waits.
    wanted: Option<usize>,
    /// The uplink that has not been read, which ends at `position`.
    uplink: VecDeque<Sample>,
    /// When sample 0 was on the air, if time does not wait.
    origin: Option<Instant>,
    late: bool,
    closed: bool,
}

struct Wire {
    rate: u32,
    state: Mutex<State>,
    for_air: Condvar,
    for_station: Condvar,
}

impl Wire {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn time(&self, index: usize) -> Duration {
        Duration::from_secs_f64(index as f64 / f64::from(self.rate))
    }

    /// The samples that the air can move on by, if that answers the read that waits: all that has been
    /// sent, when time waits for the transmitter. The first two slots pass before anything is.
    fn step(&self, state: &State) -> Option<usize> {
        let silent = (1.9 * SlotTime::SECONDS * f64::from(self.rate)) as usize;
        let missing = state.wanted? - state.uplink.len();
        if state.origin.is_some() || state.position + missing <= silent {
            Some(missing)
        } else {
            Some(state.downlink.len()).filter(|&sent| sent >= missing)
        }
    }

    fn wake_air(&self, state: MutexGuard<'_, State>) {
        let ready = self.step(&state).is_some();
        drop(state);
        if ready {
            self.for_air.notify_one();
        }
    }
}

fn wait<'a>(
    signal: &Condvar,
    state: MutexGuard<'a, State>,
    until: impl Fn(&State) -> bool,
) -> Option<MutexGuard<'a, State>> {
    let (state, _) = signal.wait_timeout_while(state, PATIENCE, |state| !until(state)).ok()?;
    until(&state).then_some(state)
}

#[derive(Clone)]
struct End(Arc<Wire>, Setup);

impl Radio for End {
    fn name(&self) -> String {
        "test rig".into()
    }

    fn open(&mut self, _: &[Carrier]) -> Result<Streams, RadioError> {
        Ok(Streams { setup: self.1.clone(), rx: Box::new(self.clone()), tx: Box::new(self.clone()) })
    }
}

impl RxStream for End {
    fn read(&mut self, buffer: &mut [Sample]) -> Result<(usize, i64), StreamError> {
        let mut state = self.0.lock();
        // The first read comes from the air's own thread, before the air runs.
        if state.position == 0 {
            state.position = buffer.len();
            return Ok((buffer.len(), 0));
        }
        let time_ns = self.0.time(state.position - state.uplink.len()).as_nanos() as i64;
        let len = buffer.len();
        let answered = |state: &State| state.uplink.len() >= len;
        if !answered(&state) {
            state.wanted = Some(len);
            self.0.wake_air(state);
            state = wait(&self.0.for_station, self.0.lock(), |state| answered(state) || state.closed)
                .ok_or(StreamError::Failed)?;
        }
        if !answered(&state) {
            // Silence, until the station has been stopped.
            drop(state);
            thread::sleep(Duration::from_millis(2));
            return Ok((1, time_ns));
        }
        let (front, back) = state.uplink.as_slices();
        let (first, second) = buffer.split_at_mut(len.min(front.len()));
        first.copy_from_slice(&front[..first.len()]);
        second.copy_from_slice(&back[..second.len()]);
        state.uplink.drain(..len);
        Ok((buffer.len(), time_ns))
    }
}

impl TxStream for End {
    fn write(&mut self, samples: &[Sample], time_ns: i64, _: bool) -> Result<usize, StreamError> {
        let mut state = self.0.lock();
        let index = (time_ns as f64 * 1e-9 * f64::from(self.0.rate)).round() as usize;
        let in_time = state.origin.is_none_or(|origin| origin.elapsed() < self.0.time(index));
        match index
            .checked_sub(state.position)
            .filter(|ahead| in_time && ahead + samples.len() <= state.downlink.capacity())
        {
            Some(ahead) => {
                state.downlink.resize(ahead, Sample::ZERO);
                state.downlink.extend_from_slice(samples);
            }
            None => state.late = true,
        }
        self.0.wake_air(state);
        Ok(samples.len())
    }

    fn status(&mut self) -> Option<StreamError> {
        std::mem::take(&mut self.0.lock().late).then_some(StreamError::Late)
    }
}

/// The CPU time of every thread but this one.
fn cpu_of_others() -> f64 {
    let [process, thread] = [ClockId::ProcessCPUTime, ClockId::ThreadCPUTime]
        .map(clock_gettime)
        .map(|time| time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9);
    process - thread
}

impl Rig {
    pub fn run(&self, scenario: &Scenario) -> Result<RigReport, String> {
        self.run_with(scenario, BareController::new(&scenario.networks[0]), |_| {})
    }

    /// With a controller of the caller's. `each_slot` gets the seconds of air so far.
    pub fn run_with(
        &self,
        scenario: &Scenario,
        control: impl Control + 'static,
        mut each_slot: impl FnMut(f64),
    ) -> Result<RigReport, String> {
        let (config, rate) = (&scenario.networks[0], self.sample_rate);
        let carriers = &config.cells[0].plan.carriers;
        let tuning = Tuning::new(carriers, rate).ok_or("the carriers do not fit the sample rate")?;
        let (downlink_offsets, uplink_offsets) =
            (tuning.downlink_offsets(carriers), tuning.uplink_offsets(carriers));
        let air = Air::new(&AirConfig { sample_rate: rate, downlink_offsets, uplink_offsets, seed: 1 });
        let air = LiveAir::new(air.map_err(|error| error.to_string())?);
        let mut setup = Setup::default();
        (setup.sample_rate, setup.downlink_centre, setup.uplink_centre) =
            (rate, tuning.downlink, tuning.uplink);
        (setup.profile, setup.lead, setup.stepped) =
            ("test rig", DeviceProfile::of("", "").lead, self.pacing == Pacing::FlatOut);
        let buffer = || Vec::with_capacity((QUEUE * f64::from(rate)) as usize);
        let state = State {
            downlink: buffer(),
            uplink: buffer().into(),
            origin: (!setup.stepped).then(Instant::now),
            ..State::default()
        };
        let wire = Arc::new(Wire {
            rate,
            state: state.into(),
            for_air: Condvar::new(),
            for_station: Condvar::new(),
        });
        let radio = CellRadio::new(config, CellId(0), Box::new(End(Arc::clone(&wire), setup)));
        let runtime = Runtime::start(config, vec![radio], control).map_err(|error| error.to_string())?;

        let (mut player, mut measured_from) = (Player::new(scenario, 1), None);
        let finished = carry(&wire, air, &mut |slot, air| {
            player.slot(slot, air);
            each_slot(player.seconds());
            if player.seconds() >= self.measure_from {
                measured_from.get_or_insert_with(|| (player.seconds(), cpu_of_others()));
            }
            !player.is_finished()
        });
        let (from, cpu) = measured_from.unwrap_or_default();
        let cpu_ms_per_s = 1e3 * (cpu_of_others() - cpu) / (player.seconds() - from);
        let radio = runtime.radios().status().swap_remove(0);
        wire.lock().closed = true;
        wire.for_station.notify_one();
        drop(runtime);
        let verdict = player.finish();
        finished
            .map(|()| RigReport { events: player.drain(), verdict, radio, cpu_ms_per_s })
            .ok_or("the station stopped".into())
    }
}

/// Answers the station's reads until the handsets have finished; `None` if the station stops first.
fn carry(wire: &Wire, mut air: LiveAir, handsets: &mut impl FnMut(u64, &mut Air) -> bool) -> Option<()> {
    let mut downlink = Vec::new();
    let mut state = wire.lock();
    state.origin = state.origin.map(|_| Instant::now());
    drop(state);
    loop {
        let mut state = wait(&wire.for_air, wire.lock(), |state| wire.step(state).is_some())?;
        let len = wire.step(&state)?;
        state.wanted = None;
        if let Some(origin) = state.origin {
            let due = origin + wire.time(state.position + len);
            drop(state);
            thread::sleep(due.saturating_duration_since(Instant::now()));
            state = wire.lock();
        }
        let queued = len.min(state.downlink.len());
        downlink.clear();
        downlink.extend(state.downlink.drain(..queued));
        downlink.resize(len, Sample::ZERO);
        state.position += len;
        drop(state);
        let Some(uplink) = air.exchange(&downlink, handsets) else { return Some(()) };
        wire.lock().uplink.extend(uplink);
        wire.for_station.notify_one();
    }
}
