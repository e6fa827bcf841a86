//! How the radios are doing. The busy threads only count; others read the counts and tell of them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use clearway_phy::{Receiver, SLOT_SYMBOLS};
use clearway_radio::Setup;
use serde::Serialize;

use super::margin::{Margin, Margins};
use super::shared::Shared;

/// A part of a sample this large is taken to have reached the converter's limit.
const CLIPPING: f32 = 0.98;
/// The least time between two log lines about the same counter.
const REPORT_EVERY: Duration = Duration::from_secs(10);

macro_rules! counters {
    ($($variant:ident $field:ident $meaning:literal $advice:expr;)*) => {
        #[derive(Clone, Copy)]
        pub(super) enum Counter { $($variant),* }

        /// What each counts, and what to do if it is a fault.
        const MEANINGS: &[(&str, Option<&str>)] = &[$(($meaning, $advice)),*];

        /// Totals since the station started.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub struct Counters { $(#[doc = $meaning] pub $field: u64),* }

        impl Counters {
            /// The name, meaning and value of each.
            pub fn all(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
                [$((stringify!($field), $meaning, self.$field)),*].into_iter()
            }
        }

        impl Health {
            fn counters(&self) -> Counters {
                Counters { $($field: self.counts[Counter::$variant as usize].load(Relaxed)),* }
            }
        }
    };
}

const SLOW_HOST: Option<&str> =
    Some("the host is too slow or too busy; allow real-time priority, or raise `lead`");

counters! {
    Slots slots "downlink slots sent" None;
    LateSlots late_slots "slots sent idle because the MAC was late" SLOW_HOST;
    SkippedSlots skipped_slots "slots not sent because their time had passed" SLOW_HOST;
    ControllerLate controller_late "slots built without the controller's answer" Some("its messages leave a frame later");
    TxLate tx_late "transmit packets that reached the radio late" SLOW_HOST;
    TxUnderflows tx_underflows "times that the transmitter ran out of samples" SLOW_HOST;
    TxLost tx_lost "transmit packets lost on the way to the radio" Some("check its cable");
    TxStalls tx_stalls "slots cut short because the driver took no more samples" Some("check the radio's cable");
    RxOverflows rx_overflows "receive overflows" SLOW_HOST;
    RxGaps rx_gaps "gaps in the received samples" Some("frame timing was kept");
    RxSamplesLost rx_samples_lost "received samples lost in gaps" None;
    StampSteps stamp_steps "small steps in the receive timestamps" Some("they were absorbed");
    Clipped clipped "slots in which the receiver clipped" Some("lower `rx_gain`, or add attenuation");
    RingDrops ring_drops "messages dropped between threads" SLOW_HOST;
    QueueDrops queue_drops "messages dropped from full MAC and LLC queues" Some("the cell is overloaded");
    Reopened reopened "times that the radio was opened again" None;
    OverdueSlots overdue_slots "slots given to the driver after their time" SLOW_HOST;
    RefusedSlots refused_slots "slots that were in time by our clock, but that the driver reported as late or lost" None;
    LeadRaised lead_raised "times that the downlink went a slot further ahead" None;
    ReferenceLost reference_lost "times that the radio lost its external reference" Some("its frequency may drift; check the reference and its cable");
}

impl Counters {
    /// Slots that did not reach the air whole, as the MAC built them. A driver may merge its reports,
    /// so there can have been more.
    pub fn missed_slots(&self) -> u64 {
        self.late_slots + self.skipped_slots + self.overdue_slots + self.refused_slots
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RadioState {
    Running,
    /// It is being opened again.
    Lost,
    #[default]
    Stopped,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadioStatus {
    pub cells: Vec<String>,
    pub device: String,
    pub profile: &'static str,
    pub sample_rate: u32,
    pub state: RadioState,
    /// Why it is lost.
    pub problem: Option<String>,
    /// About the largest part of a received sample in the last slot.
    pub peak_dbfs: f32,
    pub counters: Counters,
    pub margin: Margin,
    /// The `lead` in use, in seconds. It is more than the configured one after repeated lateness.
    pub lead: f64,
}

/// The uplink as one radio last saw it.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadioDisplay {
    pub centre_hz: f64,
    pub span_hz: f64,
    /// Lowest frequency first.
    pub spectrum_dbfs: Vec<f32>,
    /// The phase steps of the last burst, which belong on the unit circle's diagonals.
    pub constellation: Vec<[f32; 2]>,
}

/// Numbers that one thread writes while another reads. A torn picture does no harm.
struct Floats<const N: usize>([AtomicU32; N]);

impl<const N: usize> Floats<N> {
    fn new() -> Self {
        Self([const { AtomicU32::new(f32::NAN.to_bits()) }; N])
    }

    fn write(&self, values: impl Iterator<Item = f32>) {
        self.0
            .iter()
            .zip(values.chain([f32::NAN]))
            .for_each(|(cell, value)| cell.store(value.to_bits(), Relaxed));
    }

    fn read(&self) -> Vec<f32> {
        self.0
            .iter()
            .map(|cell| f32::from_bits(cell.load(Relaxed)))
            .take_while(|value| value.is_finite())
            .collect()
    }
}

pub(super) struct Health {
    counts: [AtomicU64; MEANINGS.len()],
    margins: Margins,
    lead: AtomicU64,
    peak: Floats<1>,
    /// Written only while the radio is not streaming.
    condition: Mutex<(RadioState, Setup, Option<String>)>,
    display_wanted: AtomicBool,
    display_coming: AtomicBool,
    spectrum: Floats<{ Receiver::SPECTRUM_BINS }>,
    constellation: Floats<{ 2 * SLOT_SYMBOLS }>,
}

impl Default for Health {
    fn default() -> Self {
        Self {
            counts: Default::default(),
            margins: Margins::default(),
            lead: AtomicU64::new(0),
            peak: Floats::new(),
            condition: Mutex::default(),
            display_wanted: AtomicBool::new(false),
            display_coming: AtomicBool::new(false),
            spectrum: Floats::new(),
            constellation: Floats::new(),
        }
    }
}

impl Health {
    pub fn count(&self, counter: Counter, more: u64) {
        if more > 0 {
            self.counts[counter as usize].fetch_add(more, Relaxed);
        }
    }

    pub fn get(&self, counter: Counter) -> u64 {
        self.counts[counter as usize].load(Relaxed)
    }

    pub fn set(&self, counter: Counter, total: u64) {
        self.counts[counter as usize].store(total, Relaxed);
    }

    /// Counts a slot that has been given to the driver with this margin.
    pub fn note_sent(&self, margin: Duration) {
        self.margins.note(self.get(Counter::Slots), margin);
        self.count(Counter::Slots, 1);
    }

    /// The seconds of lead that are in use.
    pub fn lead(&self) -> f64 {
        f64::from_bits(self.lead.load(Relaxed))
    }

    pub fn set_lead(&self, seconds: f64) {
        self.lead.store(seconds.to_bits(), Relaxed);
    }

    pub fn note_peak(&self, peak: f32) {
        self.count(Counter::Clipped, (peak >= CLIPPING).into());
        self.peak.write([peak].into_iter());
    }

    fn condition(&self) -> MutexGuard<'_, (RadioState, Setup, Option<String>)> {
        self.condition.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn state(&self) -> RadioState {
        self.condition().0
    }

    /// Whether the radio is simulated, with a clock that waits for us.
    pub fn is_stepped(&self) -> bool {
        self.condition().1.stepped
    }

    pub fn set_state(&self, state: RadioState, setup: Option<&Setup>, problem: Option<&str>) {
        let mut condition = self.condition();
        *condition = (state, setup.unwrap_or(&condition.1).clone(), problem.map(str::to_owned));
    }

    /// Called in every slot; it costs something only after somebody has looked.
    pub fn serve_display(&self, receiver: &mut Receiver) {
        if self.display_coming.load(Relaxed) {
            self.spectrum.write(receiver.spectrum().iter().copied());
            self.display_coming.store(false, Relaxed);
        }
        if self.display_wanted.load(Relaxed) {
            if !receiver.constellation().is_empty() {
                self.constellation
                    .write(receiver.constellation().iter().flat_map(|point| [point.re, point.im]));
            }
            receiver.refresh_displays();
            self.display_wanted.store(false, Relaxed);
            self.display_coming.store(true, Relaxed);
        }
    }
}

/// A view of the radios for any thread. Looking never holds up the air.
#[derive(Clone, Default)]
pub struct RadioWatch(pub(super) Arc<[Arc<Shared>]>);

impl RadioWatch {
    pub fn status(&self) -> Vec<RadioStatus> {
        let status = |shared: &Arc<Shared>| {
            let health = &shared.health;
            let (state, setup, problem) = health.condition().clone();
            RadioStatus {
                cells: shared.cells.clone(),
                device: shared.device.clone(),
                profile: setup.profile,
                sample_rate: setup.sample_rate,
                state,
                problem,
                peak_dbfs: 20.0 * health.peak.read().first().map_or(1e-10, |peak| peak.max(1e-10)).log10(),
                counters: health.counters(),
                margin: health.margins.summary(),
                lead: health.lead(),
            }
        };
        self.0.iter().map(status).collect()
    }

    /// The picture that the last call asked for; this call asks for the next.
    pub fn display(&self, radio: usize) -> Option<RadioDisplay> {
        let health = &self.0.get(radio)?.health;
        health.display_wanted.store(true, Relaxed);
        let setup = health.condition().1.clone();
        Some(RadioDisplay {
            centre_hz: setup.uplink_centre,
            span_hz: setup.sample_rate.into(),
            spectrum_dbfs: health.spectrum.read(),
            constellation: health.constellation.read().as_chunks().0.to_vec(),
        })
    }
}

/// Logs the faults that the counters show: the first at once, and more only now and then.
pub(super) struct Reporter<'a> {
    watch: &'a RadioWatch,
    /// For each radio and counter: the total last told, and when.
    told: Vec<[(u64, Option<Instant>); MEANINGS.len()]>,
}

impl<'a> Reporter<'a> {
    pub fn new(watch: &'a RadioWatch) -> Self {
        Self { watch, told: vec![Default::default(); watch.0.len()] }
    }

    pub fn report(&mut self, last_chance: bool) {
        for (shared, told) in self.watch.0.iter().zip(&mut self.told) {
            let (raised, (raised_before, _)) =
                (shared.health.get(Counter::LeadRaised), &mut told[Counter::LeadRaised as usize]);
            if std::mem::replace(raised_before, raised) != raised {
                tracing::warn!(
                    "cell {}: the downlink was late again and again, so it is now made a slot further ahead; \
                     to keep that, write `lead = {}` in [cell.radio]",
                    shared.cells.join(" and "),
                    shared.health.lead()
                );
            }
            for ((count, (told, at)), &(meaning, advice)) in
                shared.health.counts.iter().zip(told).zip(MEANINGS)
            {
                let total = count.load(Relaxed);
                if let Some(advice) = advice
                    && total > *told
                    && (last_chance || at.is_none_or(|at| at.elapsed() >= REPORT_EVERY))
                {
                    tracing::warn!(
                        "cell {}: {meaning}: {} ({total} in all); {advice}",
                        shared.cells.join(" and "),
                        total - *told
                    );
                    (*told, *at) = (total, Some(Instant::now()));
                }
            }
        }
    }
}
