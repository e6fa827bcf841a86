//! The RX thread. It is the cell's clock, and it opens the radio again when that is lost.

use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::Duration;

use clearway_air::{CellId, ColourCode, SlotTime, UplinkMode, UplinkSlot};
use clearway_phy::{Carrier, PlanError, Receiver, Sample, Transmitter};
use clearway_radio::{Clocked, ClockedRx, Continuity, Radio, RadioError, Setup, StreamError, Streams};
use clearway_sdr_config::{self as config, Config};
use rtrb::{Consumer, Producer};

use super::MAX_CARRIERS;
use super::handshake::{Arrival, Pace, SLOT};
use super::health::{Counter, RadioState};
use super::layer2::Heard;
use super::lender::Lender;
use super::shared::Shared;
use super::transmit::TxSession;

/// The first and the longest wait between tries to open a lost radio.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// How much slower than the host's the radio's clock may run, as a factor.
const DRIFT: f64 = 1.0005;
/// One sample in so many is looked at for clipping, which never comes singly.
const PEAK_STRIDE: usize = 149;

/// A radio with the carriers of all its cells, one cell after another.
pub(super) struct Device {
    radio: Box<dyn Radio>,
    carriers: Vec<config::Carrier>,
    colours: Vec<ColourCode>,
}

/// One opening of a radio.
pub(super) struct Session {
    setup: Setup,
    stream: ClockedRx,
    receiver: Receiver,
    tx: TxSession,
}

impl Session {
    pub fn is_stepped(&self) -> bool {
        self.setup.stepped
    }
}

impl Device {
    pub fn new(config: &Config, cells: &[CellId], radio: Box<dyn Radio>) -> Self {
        let carriers = |&id: &CellId| {
            config.cells[id.index()]
                .plan
                .carriers
                .iter()
                .map(move |&carrier| (carrier, config.colour_code(id)))
        };
        let (carriers, colours) = cells.iter().flat_map(carriers).unzip();
        Self { radio, carriers, colours }
    }

    pub fn carriers(&self) -> usize {
        self.carriers.len()
    }

    /// The first sample will start slot `first`.
    pub fn open(&mut self, first: SlotTime, shared: &Shared) -> Result<Session, RadioError> {
        self.check_carriers()?;
        let Streams { setup, rx, tx } = self.radio.open(&self.carriers)?;
        let plan = |offset: &dyn Fn(&config::Carrier) -> f64| -> Vec<_> {
            self.carriers
                .iter()
                .zip(&self.colours)
                .map(|(carrier, &colour)| Carrier { offset_hz: offset(carrier), colour })
                .collect()
        };
        let (rate, unsuitable) =
            (setup.sample_rate, |error: PlanError| RadioError::Unsuitable(error.to_string()));
        let transmitter = Transmitter::new(
            rate,
            &plan(&|carrier| carrier.downlink.0 as f64 - setup.downlink_centre),
            first,
        );
        let receiver =
            Receiver::new(rate, &plan(&|carrier| carrier.uplink.0 as f64 - setup.uplink_centre), first);
        let mut transmitter = transmitter.map_err(unsuitable)?.with_clock_error(setup.ppm);
        let receiver = receiver.map_err(unsuitable)?.with_radio_errors(setup.ppm, setup.rx_tx_offset * 1e6);
        let streams =
            Clocked::start(rx, tx, &setup).map_err(|error| RadioError::Unavailable(error.to_string()))?;
        let pace = Pace::new(&setup);
        transmitter.skip_to(first + 1 + pace.ahead);
        tracing::info!(
            "cell {}: {} at {} kS/s, transmitter tuned to {:.4} MHz, receiver to {:.4} MHz",
            shared.cells.join(" and "),
            setup.profile,
            f64::from(rate) / 1e3,
            setup.downlink_centre / 1e6,
            setup.uplink_centre / 1e6,
        );
        shared.health.set_state(RadioState::Running, Some(&setup), None);
        Ok(Session {
            setup,
            stream: streams.rx,
            receiver,
            tx: TxSession { stream: streams.tx, transmitter, pace },
        })
    }

    fn check_carriers(&self) -> Result<(), RadioError> {
        let mut downlinks: Vec<_> = self.carriers.iter().map(|carrier| carrier.downlink).collect();
        downlinks.sort_by_key(|hz| hz.0);
        match downlinks.windows(2).find(|pair| pair[1].0 - pair[0].0 < 25_000) {
            Some(pair) => {
                Err(RadioError::Unsuitable(format!("its carriers at {} and {} overlap", pair[0], pair[1])))
            }
            None if downlinks.len() > MAX_CARRIERS => {
                Err(RadioError::Unsuitable(format!("one radio carries at most {MAX_CARRIERS} carriers")))
            }
            None => Ok(()),
        }
    }
}

pub(super) struct RxLoop {
    pub shared: Arc<Shared>,
    pub uplink: Producer<Heard>,
    pub modes: Consumer<(SlotTime, u8, UplinkMode)>,
    pub sessions: Lender<TxSession>,
    pub mac: Thread,
    pub tx: Thread,
}

impl RxLoop {
    pub fn run(mut self, mut device: Device, first: Session) {
        let mut session = Some(first);
        while let Some(Session { stream, receiver, tx, .. }) = session {
            let pace = tx.pace;
            self.shared.handshake.open(pace);
            if !self.sessions.offer(tx) {
                return;
            }
            let cause = self.receive(stream, receiver, pace);
            self.shared.handshake.close();
            self.tx.unpark();
            if !self.sessions.wait_until_dropped() || self.shared.is_stopped() {
                break;
            }
            session = self.reopen(&mut device, cause.to_string());
        }
        self.shared.health.set_state(RadioState::Stopped, None, None);
    }

    fn reopen(&self, device: &mut Device, mut cause: String) -> Option<Session> {
        let (shared, mut wait) = (&self.shared, FIRST_RETRY);
        let cells = shared.cells.join(" and ");
        tracing::error!("cell {cells} is off the air: its radio was lost ({cause}); trying to open it again");
        loop {
            shared.health.set_state(RadioState::Lost, None, Some(&cause));
            thread::park_timeout(wait);
            if shared.is_stopped() {
                return None;
            }
            let first = shared.common.now().max(shared.handshake.first_unused_slot());
            match device.open(first, shared) {
                Ok(session) => {
                    shared.health.count(Counter::Reopened, 1);
                    tracing::info!("cell {cells} is on the air again");
                    return Some(session);
                }
                Err(error) if error.to_string() != cause => {
                    cause = error.to_string();
                    tracing::warn!("cell {cells} is still off the air: {cause}");
                }
                Err(_) => {}
            }
            wait = (wait * 2).min(LONGEST_RETRY);
        }
    }

    /// Runs until the radio is lost or the station stops.
    fn receive(&mut self, mut stream: ClockedRx, mut receiver: Receiver, pace: Pace) -> StreamError {
        let Self { shared, uplink, modes, mac, .. } = self;
        let health = &shared.health;
        let mut pass = |heard| health.count(Counter::RingDrops, uplink.push(heard).is_err().into());
        let mut after_gap = Vec::with_capacity(receiver.window_len());
        let (mut now, mut peak, mut ideally_at) = (receiver.now(), 0.0, None);
        while shared.is_streaming() {
            let space = receiver.space();
            let (len, continuity) = match stream.read(space) {
                Ok(read) => read,
                Err(error) => return error,
            };
            let arrived = shared.elapsed();
            peak = space[..len]
                .iter()
                .step_by(PEAK_STRIDE)
                .fold(peak, |peak: f32, s: &Sample| peak.max(s.re.abs()).max(s.im.abs()));
            health.count(Counter::RxOverflows, stream.take_overflows());
            health.count(
                Counter::StampSteps,
                matches!(continuity, Continuity::Step | Continuity::Repeat).into(),
            );
            if matches!(continuity, Continuity::Gap(_)) {
                after_gap.clear();
                after_gap.extend_from_slice(&space[..len]);
            }
            while let Ok((time, carrier, mode)) = modes.pop() {
                receiver.set_mode(time, carrier, mode);
            }
            let mut decoded = |slot: UplinkSlot| pass(Heard::Uplink(slot));
            if let Continuity::Gap(lost) = continuity {
                health.count(Counter::RxGaps, 1);
                health.count(Counter::RxSamplesLost, lost);
                receiver.skip_to(receiver.position() + lost, &mut decoded);
                receiver.push(&after_gap, decoded);
            } else {
                receiver.commit(len, decoded);
            }
            let slots = receiver.now().since(now);
            if slots > 0 {
                now = receiver.now();
                // Samples cannot come early, so the earliest that any came shows where the air is.
                let ideal =
                    ideally_at.map_or(arrived, |last| arrived.min(last + SLOT.mul_f64(slots as f64 * DRIFT)));
                ideally_at = Some(ideal);
                let due = now + pace.ahead;
                if shared.handshake.announce(due, Arrival { actual: arrived, ideal }) {
                    pass(Heard::Due(due));
                    mac.unpark();
                }
                health.note_peak(std::mem::take(&mut peak));
                health.serve_display(&mut receiver);
            }
        }
        StreamError::Failed
    }
}
