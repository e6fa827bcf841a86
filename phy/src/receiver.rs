//! The base station's uplink receiver.

use clearway_air::{BurstQuality, DownlinkSlot, Received, SlotTime, UplinkMode, UplinkSlot};

use crate::bank::{Analyser, Baseband, SampleClock, exact_window_len, nearest_bin};
use crate::second_pass::SecondPass;
use crate::uplink::UplinkDecoder;
use crate::{Carrier, PlanError, SLOT_SYMBOLS, SYMBOL_RATE, Sample};

/// Symbols of a window before its slot. Bursts end early in a slot, so the window can close only
/// nine symbols after it.
const LEAD: f64 = 24.0;
/// Slots for which modes are kept: more than a transmitter runs ahead.
const MODES: usize = 32;

struct Channel {
    bin: i64,
    residue_hz: f32,
    modes: [(SlotTime, UplinkMode); MODES],
    decoder: UplinkDecoder,
}

impl Channel {
    fn mode(&self, time: SlotTime) -> UplinkMode {
        let (noted, mode) = self.modes[time.0 as usize % MODES];
        if noted == time { mode } else { UplinkMode::Off }
    }
}

/// Turns the samples of one radio into the uplink slots of all its carriers.
pub struct Receiver {
    carriers: Vec<Channel>,
    clock: SampleClock,
    first: SlotTime,
    /// Samples by which the uplink comes late in this radio.
    delay: f64,
    /// The downlink slot during which the window now being filled is on the air, counted from `first`.
    slot: u64,
    filled: usize,
    analyser: Analyser,
    overlap: Vec<Sample>,
    baseband: Baseband,
    second_pass: Box<SecondPass>,
    /// Whether the next window is analysed even if no carrier needs it.
    spectrum_wanted: bool,
    spectrum: Vec<f32>,
    constellation: Vec<Sample>,
}

impl Receiver {
    /// Bins of [`Self::spectrum`].
    pub const SPECTRUM_BINS: usize = 256;

    /// Sample 0 will be the start of downlink slot `first`.
    pub fn new(rate: u32, carriers: &[Carrier], first: SlotTime) -> Result<Self, PlanError> {
        let len = exact_window_len(rate, carriers.iter().map(|carrier| carrier.offset_hz))?;
        let channel = |carrier: &Carrier| {
            let (bin, residue) = nearest_bin(carrier.offset_hz);
            Channel {
                bin,
                residue_hz: residue as f32,
                modes: Default::default(),
                decoder: UplinkDecoder::new(carrier.colour),
            }
        };
        let receiver = Self {
            carriers: carriers.iter().map(channel).collect(),
            clock: SampleClock::new(rate.into()),
            first,
            delay: 0.0,
            slot: 0,
            filled: 0,
            analyser: Analyser::new(len),
            overlap: Vec::with_capacity(len),
            baseband: Baseband::default(),
            second_pass: SecondPass::new(),
            spectrum_wanted: false,
            spectrum: vec![f32::NEG_INFINITY; Self::SPECTRUM_BINS],
            constellation: Vec::with_capacity(SLOT_SYMBOLS),
        };
        Ok(receiver.with_radio_errors(0.0, 0.0))
    }

    /// Allows for a sample clock that is `ppm` fast, and for an uplink whose stamps are `delay_us`
    /// late against those of the downlink (at most 1 ms either way). Call it before any samples.
    pub fn with_radio_errors(mut self, ppm: f64, delay_us: f64) -> Self {
        self.clock = SampleClock::new(self.clock.samples(SYMBOL_RATE) * (1.0 + ppm * 1e-6));
        self.delay = self.clock.samples(delay_us.clamp(-1e3, 1e3) * 1e-6 * SYMBOL_RATE);
        self.filled = -self.window_start(0) as usize;
        self
    }

    fn window_start(&self, slot: u64) -> i64 {
        (self.clock.at(slot, -LEAD) + self.delay).round() as i64
    }

    /// The index of the next sample.
    pub fn position(&self) -> u64 {
        (self.window_start(self.slot) + self.filled as i64) as u64
    }

    /// The downlink slot that is on the air while the next samples arrive.
    pub fn now(&self) -> SlotTime {
        self.first + self.slot
    }

    /// Notes how the uplink slot with the same number is to be read. Without this it is `Off`.
    pub fn expect(&mut self, slot: &DownlinkSlot) {
        self.set_mode(slot.time, slot.carrier, slot.uplink);
    }

    /// As [`Self::expect`].
    pub fn set_mode(&mut self, time: SlotTime, carrier: u8, mode: UplinkMode) {
        if let Some(channel) = self.carriers.get_mut(usize::from(carrier)) {
            channel.modes[time.0 as usize % MODES] = (time, mode);
        }
    }

    /// Takes the next samples. `out` gets every slot that they complete, carrier by carrier.
    pub fn push(&mut self, mut samples: &[Sample], mut out: impl FnMut(UplinkSlot)) {
        while !samples.is_empty() {
            let space = self.space();
            let (now, later) = samples.split_at(space.len().min(samples.len()));
            space[..now.len()].copy_from_slice(now);
            self.commit(now.len(), &mut out);
            samples = later;
        }
    }

    /// The most that [`Self::space`] ever holds.
    pub fn window_len(&self) -> usize {
        self.analyser.window.len()
    }

    /// Room for the samples that complete the current slot, so that a radio can write in place.
    pub fn space(&mut self) -> &mut [Sample] {
        &mut self.analyser.window[self.filled..]
    }

    /// Takes the first `len` samples of [`Self::space`].
    pub fn commit(&mut self, len: usize, out: impl FnMut(UplinkSlot)) {
        self.filled += len;
        if self.filled < self.analyser.window.len() {
            return;
        }
        let advance = (self.window_start(self.slot + 1) - self.window_start(self.slot)) as usize;
        self.overlap.clear();
        self.overlap.extend_from_slice(&self.analyser.window[advance..]);
        self.decode(out);
        self.slot += 1;
        self.filled = self.overlap.len();
        self.analyser.window[..self.filled].copy_from_slice(&self.overlap);
    }

    /// Passes over samples that were lost, up to index `position`. Slots that lie wholly in the gap
    /// cost no work and are not reported.
    pub fn skip_to(&mut self, position: u64, mut out: impl FnMut(UplinkSlot)) {
        while let Some(gap) = position.checked_sub(self.position()).filter(|&gap| gap > 0) {
            let space = self.space();
            let len = space.len().min(gap as usize);
            space[..len].fill(Sample::ZERO);
            self.commit(len, &mut out);
            let whole_slots = ((gap - len as u64) as f64 / self.clock.at(1, 0.0)) as u64;
            if whole_slots > 1 {
                self.slot += whole_slots - 1;
                self.filled = 0;
            }
        }
    }

    fn decode(&mut self, mut out: impl FnMut(UplinkSlot)) {
        let Some(index) = self.slot.checked_sub(SlotTime::UPLINK_DELAY) else { return };
        let time = self.first + index;
        if self.spectrum_wanted || self.carriers.iter().any(|channel| channel.mode(time) != UplinkMode::Off) {
            self.analyser.transform();
        }
        if std::mem::take(&mut self.spectrum_wanted) {
            self.measure_spectrum();
        }
        let lead = self.clock.at(self.slot, 0.0) + self.delay - self.window_start(self.slot) as f64;
        self.baseband.slot_start = (lead / self.clock.samples(1.0)) as f32;
        self.second_pass.begin_slot();
        for (carrier, channel) in (0..).zip(&mut self.carriers) {
            let mode = channel.mode(time);
            channel.decoder.begin(time, mode);
            let (mut received, mut quality) = (Received::Nothing, [BurstQuality::default(); 2]);
            if mode != UplinkMode::Off {
                self.analyser.extract(channel.bin, &mut self.baseband);
                (received, quality) =
                    channel.decoder.decode(time, mode, &self.baseband, &mut self.second_pass, |burst| {
                        if self.constellation.is_empty() {
                            self.constellation.extend(burst.constellation());
                        }
                    });
                for quality in quality.iter_mut().filter(|quality| **quality != BurstQuality::default()) {
                    quality.frequency_error_hz -= channel.residue_hz;
                }
            }
            out(UplinkSlot { time, carrier, received, quality });
        }
    }

    /// Asks for a new [`Self::spectrum`] from the next slot, and a new [`Self::constellation`] from
    /// the next burst.
    pub fn refresh_displays(&mut self) {
        self.spectrum_wanted = true;
        self.constellation.clear();
    }

    /// Power in dBFS in each of [`Self::SPECTRUM_BINS`] parts of the band, lowest frequency first.
    pub fn spectrum(&self) -> &[f32] {
        &self.spectrum
    }

    /// The phase steps of one burst; empty if none has come since [`Self::refresh_displays`].
    pub fn constellation(&self) -> &[Sample] {
        &self.constellation
    }

    fn measure_spectrum(&mut self) {
        let bins = &self.analyser.window;
        let edge = |part: usize| part * bins.len() / Self::SPECTRUM_BINS;
        for (i, level) in self.spectrum.iter_mut().enumerate() {
            let part = (i + Self::SPECTRUM_BINS / 2) % Self::SPECTRUM_BINS;
            let power: f32 = bins[edge(part)..edge(part + 1)].iter().map(Sample::norm_sqr).sum();
            *level = 10.0 * (power / (bins.len() as f32).powi(2)).max(1e-20).log10();
        }
    }
}
