//! Receivers that decode every slot of one downlink carrier.

use clearway_air::{DownlinkReception, Received, SlotTime, TrafficKind};

use crate::bank::WINDOW;
use crate::burst::{DOWNLINK, Layout, MAX_BITS, SYNCHRONIZATION};
use crate::downlink::{DownlinkDecoder, is_traffic};
use crate::tuner::Tuner;
use crate::{PlanError, SYMBOL_RATE, Sample};

/// A burst that a monitor found. Traffic is read as speech, since only call control knows better.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct MonitoredSlot {
    /// From the start of the input to the start of the slot.
    pub seconds: f64,
    /// Known once a BSCH has been heard. The hyperframe number means nothing.
    pub time: Option<SlotTime>,
    /// Whether the AACH gives the slot to traffic, which makes its signalling STCH.
    pub traffic: bool,
    pub reception: DownlinkReception,
}

fn report(
    seconds: f64,
    time: Option<SlotTime>,
    reception: DownlinkReception,
    out: &mut impl FnMut(MonitoredSlot),
) {
    if reception.received != Received::Nothing {
        let traffic = reception.aach.is_some_and(is_traffic) && !time.is_some_and(SlotTime::is_control_frame);
        out(MonitoredSlot { seconds, time, traffic, reception });
    }
}

/// Decodes a downlink from samples, as they come.
pub struct Monitor {
    rate: f64,
    tuner: Tuner,
    decoder: DownlinkDecoder,
}

impl Monitor {
    /// Follows the carrier within 4 kHz of `offset_hz`, or else the strongest that has a BSCH.
    pub fn new(rate: f64, offset_hz: Option<f64>) -> Result<Self, PlanError> {
        Ok(Self { rate, tuner: Tuner::new(rate, offset_hz)?, decoder: DownlinkDecoder::default() })
    }

    /// Where the carrier is, while it is being received.
    pub fn offset_hz(&self) -> Option<f64> {
        self.tuner.is_locked().then(|| self.tuner.offset_hz())
    }

    pub fn push(&mut self, samples: &[Sample], out: impl FnMut(MonitoredSlot)) {
        self.push_until(samples, f64::INFINITY, out);
    }

    /// Decodes the last slots, which wait for samples that will not come.
    pub fn finish(&mut self, out: impl FnMut(MonitoredSlot)) {
        let per_symbol = self.rate / SYMBOL_RATE;
        // A slot that is cut short by more than its last few symbols is left out.
        let last_start = self.tuner.pushed() as f64 - 250.0 * per_symbol;
        self.push_until(&vec![Sample::ZERO; (WINDOW as f64 * per_symbol) as usize], last_start, out);
    }

    fn push_until(&mut self, samples: &[Sample], last_start: f64, mut out: impl FnMut(MonitoredSlot)) {
        self.tuner.push(samples);
        while let Some(slot) = self.tuner.next_slot() {
            let start = self.tuner.slot_start();
            let burst = self.tuner.burst.as_ref().filter(|_| self.tuner.is_locked() && start <= last_start);
            let reception = self.decoder.receive(slot, burst, Some(TrafficKind::Speech));
            report((start / self.rate).max(0.0), self.decoder.time(slot), reception, &mut out);
        }
    }
}

/// Decodes a downlink from hard bits, a byte each, as they come.
#[derive(Default)]
pub struct BitMonitor {
    bits: Vec<u8>,
    /// Bits before `bits[0]`.
    dropped: u64,
    /// The number and the place of the last burst.
    last: Option<(u64, u64)>,
    decoder: DownlinkDecoder,
}

impl BitMonitor {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn push(&mut self, bits: &[u8], mut out: impl FnMut(MonitoredSlot)) {
        const SLOT: u64 = MAX_BITS as u64;
        self.bits.extend(bits.iter().map(|&bit| u8::from(bit != 0)));
        let mut at = 0;
        while let Some(burst) = self.bits[at..].first_chunk::<MAX_BITS>() {
            let place = self.dropped + at as u64;
            let on_time = self.last.is_some_and(|(_, last)| (place - last).is_multiple_of(SLOT));
            // Of 44 known bits, chance matches all but two once in 10¹⁰ places.
            let Some(layout) = recognise(burst, if on_time { 8 } else { 2 }) else {
                at += 1;
                continue;
            };
            let slot = self.last.map_or(0, |(slot, last)| slot + (place - last + SLOT / 2) / SLOT);
            self.last = Some((slot, place));
            let soft = burst.map(|bit| if bit == 0 { 16 } else { -16 });
            let reception = self.decoder.decode(slot, layout, &soft, Some(TrafficKind::Speech));
            report(place as f64 / (2.0 * SYMBOL_RATE), self.decoder.time(slot), reception, &mut out);
            // Bits lost from the second half of this burst bring the next one forward.
            let whole = burst.ends_with(SYNCHRONIZATION.known[2].1);
            at += if whole { MAX_BITS } else { MAX_BITS / 2 + 1 };
        }
        self.bits.drain(..at);
        self.dropped += at as u64;
    }

    /// Ends the input. Every whole burst has already been given out, so `out` hears no more.
    pub fn finish(&mut self, out: impl FnMut(MonitoredSlot)) {
        self.push(&[], out);
    }
}

/// The layout whose known fields match best, with at most `tolerance` wrong bits.
fn recognise(burst: &[u8; MAX_BITS], tolerance: usize) -> Option<&'static Layout> {
    let errors = |layout: &Layout| {
        layout.known.iter().try_fold(0, |errors, &(start, bits)| {
            Some(errors + bits.iter().zip(&burst[start..]).filter(|(a, b)| a != b).count())
                .filter(|&errors| errors <= tolerance)
        })
    };
    DOWNLINK
        .iter()
        .filter_map(|&layout| Some((errors(layout)?, layout)))
        .min_by_key(|&(errors, _)| errors)
        .map(|(_, layout)| layout)
}
