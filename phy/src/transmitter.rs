//! The base station's continuous downlink.

use clearway_air::{DownlinkSlot, SlotTime};

use crate::bank::{EDGE, Pulse, SampleClock, Transform, WINDOW, exact_window_len, nearest_bin, phasor, tone};
use crate::coding::{Scrambler, TrafficEncoder};
use crate::filler::Filler;
use crate::kernel::multiply;
use crate::upsampler::Upsampler;
use crate::{Carrier, PlanError, SLOT_SYMBOLS, SYMBOL_RATE, Sample, burst};

/// Symbols of the last slot that a window repeats. The last of them is SN0 of the new slot.
const HISTORY: usize = WINDOW - SLOT_SYMBOLS;
/// Symbols at the end of a slot whose samples wait for the next, which overlaps them.
const LAG: f64 = 16.0;
/// The highest level that never clips, and that of a transmitter which is given no other.
const AMPLITUDE: f32 = 0.6;

struct Modulator {
    bin: i64,
    /// The part of the offset that is less than a bin, in turns a symbol.
    residue: f64,
    scrambler: Scrambler,
    traffic: [TrafficEncoder; 4],
    filler: Filler,
    phase: u8,
    symbols: [Sample; WINDOW],
}

impl Modulator {
    fn load(&mut self, slot: &DownlinkSlot) {
        let traffic = &mut self.traffic[usize::from(slot.time.timeslot() - 1)];
        let traffic = (!slot.time.is_control_frame()).then_some(traffic);
        let bits = burst::downlink(slot.aach, &slot.payload, &self.scrambler, traffic);
        self.symbols.copy_within(SLOT_SYMBOLS.., 0);
        burst::modulate(&bits, &mut self.phase, &mut self.symbols[HISTORY..]);
    }
}

/// Turns the downlink slots of all the carriers of one radio into its samples.
pub struct Transmitter {
    carriers: Vec<Modulator>,
    clock: SampleClock,
    first: SlotTime,
    next: SlotTime,
    pulse: Pulse,
    narrow: Transform,
    /// Samples in a window.
    len: usize,
    wide: Upsampler,
}

impl Transmitter {
    /// Sample 0 will be the start of slot `first`.
    pub fn new(rate: u32, carriers: &[Carrier], first: SlotTime) -> Result<Self, PlanError> {
        let len = exact_window_len(rate, carriers.iter().map(|carrier| carrier.offset_hz))?;
        let modulator = |carrier: &Carrier| {
            let (bin, residue) = nearest_bin(carrier.offset_hz);
            Modulator {
                bin,
                residue: residue / SYMBOL_RATE,
                scrambler: Scrambler::new(carrier.colour),
                traffic: Default::default(),
                filler: Filler::default(),
                phase: 0,
                symbols: [Sample::ZERO; WINDOW],
            }
        };
        let reach = carriers.iter().map(|carrier| nearest_bin(carrier.offset_hz).0.abs()).max();
        Ok(Self {
            carriers: carriers.iter().map(modulator).collect(),
            clock: SampleClock::new(rate.into()),
            first,
            next: first,
            pulse: Pulse::new(AMPLITUDE / (carriers.len() * WINDOW) as f32),
            narrow: Transform::forward(WINDOW),
            len,
            wide: Upsampler::new(len, reach.unwrap_or(0) as usize + EDGE),
        })
    }

    /// Keeps the symbol rate right on a radio whose sample clock is so many parts in a million fast.
    pub fn with_clock_error(mut self, ppm: f64) -> Self {
        self.clock = SampleClock::new(self.clock.samples(SYMBOL_RATE) * (1.0 + ppm * 1e-6));
        self
    }

    /// Sets the sum of the carriers' RMS amplitudes, against the converter's full scale.
    pub fn with_level(mut self, level: f32) -> Self {
        self.pulse = Pulse::new(level / (self.carriers.len() * WINDOW) as f32);
        self
    }

    /// The slot that [`Self::modulate`] makes next.
    pub fn next_slot(&self) -> SlotTime {
        self.next
    }

    /// The index of the first sample that [`Self::modulate`] gives for `slot`.
    pub fn position(&self, slot: SlotTime) -> u64 {
        self.clock.at(slot.since(self.first), -LAG).round().max(0.0) as u64
    }

    /// Leaves out the slots before `slot`.
    pub fn skip_to(&mut self, slot: SlotTime) {
        self.next = self.next.max(slot);
    }

    /// The samples of the next slot, from 16 symbols before its start to as much before its end.
    /// A carrier that has no entry for that slot in `slots` sends a valid idle burst.
    pub fn modulate(&mut self, slots: &[DownlinkSlot]) -> &[Sample] {
        let (time, len) = (self.next, self.len as i64);
        self.next += 1;
        let index = time.since(self.first);
        let exact_start = self.clock.at(index, 1.0 - HISTORY as f64);
        let start = exact_start.round() as i64;
        self.pulse.set_advance((start as f64 - exact_start) / self.clock.samples(1.0));
        self.wide.spectrum.fill(Sample::ZERO);
        for (number, carrier) in (0..).zip(&mut self.carriers) {
            match slots.iter().find(|slot| slot.carrier == number && slot.time == time) {
                Some(slot) => {
                    carrier.filler.observe(slot);
                    carrier.load(slot);
                }
                None => carrier.load(&carrier.filler.slot(time, number)),
            }
            // Each window mixes up from its own start, so it needs the carrier's phase at that sample.
            let mixer = (carrier.bin * start.rem_euclid(len)) as f64 / len as f64;
            let turn = phasor(mixer + carrier.residue * (index * SLOT_SYMBOLS as u64) as f64);
            let (mut turns, mut spectrum) = ([turn; WINDOW], [Sample::ZERO; WINDOW]);
            if carrier.residue != 0.0 {
                tone(turn, carrier.residue, &mut turns);
            }
            multiply(&carrier.symbols, &turns, &mut spectrum);
            self.narrow.run(&mut spectrum);
            self.pulse.add(&spectrum, 0, &mut self.wide.spectrum, carrier.bin);
        }
        let place = |slot| (self.position(slot) as i64 - start) as usize;
        let (from, to) = (place(time), place(self.next));
        self.wide.samples(from, to)
    }
}
