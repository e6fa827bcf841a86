//! The mobile's side of the air: many modems can share one [`Tuner`].

use clearway_air::{ColourCode, DownlinkReception, Subslot, TrafficKind, UplinkBurst};

use crate::bank::{Baseband, WINDOW};
use crate::burst::{self, UPLINK_DELAY};
use crate::coding::{Scrambler, TrafficEncoder};
use crate::downlink::{self, DownlinkDecoder};
use crate::modem::{TAPS, interpolate};
pub use crate::tuner::Tuner;
use crate::{SLOT_SYMBOLS, Sample};

/// An uplink burst before pulse shaping.
pub struct UplinkSymbols {
    symbols: [Sample; SLOT_SYMBOLS],
    len: usize,
    /// Symbols from the start of the slot to SN0.
    pub delay: f32,
}

impl UplinkSymbols {
    /// From SN0 on, with unit power.
    pub fn symbols(&self) -> &[Sample] {
        &self.symbols[..self.len]
    }
}

/// One handset's modem. Slots are numbered by the caller, one after another from any start.
#[derive(Clone, Default)]
pub struct Modem {
    decoder: DownlinkDecoder,
    /// The scrambling of a modem that was told its cell.
    preset: Option<Scrambler>,
    traffic: [TrafficEncoder; 4],
}

impl Modem {
    /// A modem that can transmit without having heard a BSCH, as a signal generator does.
    pub fn for_cell(colour: ColourCode) -> Self {
        Self { preset: Some(Scrambler::new(colour)), ..Self::default() }
    }

    /// Demodulates a downlink slot. Until a BSCH has been heard, nothing else can be. With
    /// `traffic`, the slot is read as such unless its AACH or its frame says otherwise.
    pub fn receive(
        &mut self,
        slot: u64,
        baseband: &Baseband,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        self.decoder.receive(slot, downlink::find(baseband).as_ref(), traffic)
    }

    /// Codes a burst for the uplink slot numbered `slot`; `None` if the cell is not yet known.
    pub fn transmit(&mut self, slot: u64, burst: &UplinkBurst) -> Option<UplinkSymbols> {
        let scrambler = self.decoder.scrambler().or(self.preset.as_ref())?;
        let control_frame = self.decoder.time(slot).is_some_and(|time| time.is_control_frame());
        let traffic = (!control_frame).then_some(&mut self.traffic[(slot % 4) as usize]);
        let (layout, bits) = burst::uplink(burst, scrambler, traffic);
        let mut symbols = [Sample::ONE; SLOT_SYMBOLS];
        burst::modulate(&bits[..layout.bits], &mut 0, &mut symbols[1..]);
        let second = matches!(burst, UplinkBurst::Control(Subslot::Second, _));
        Some(UplinkSymbols { symbols, len: layout.symbols() + 1, delay: UPLINK_DELAY[usize::from(second)] })
    }
}

impl Baseband {
    /// The same signal up to one symbol later, as an echo would bring it. The window's ends are lost.
    pub fn delayed(&self, symbols: f32) -> Self {
        let mut echo = Self { slot_start: self.slot_start, ..Self::default() };
        for (phase, out) in echo.phases.iter_mut().enumerate() {
            let start = TAPS as f32 + phase as f32 / 2.0 - symbols.clamp(0.0, 1.0);
            interpolate(self, start, &mut out[TAPS..WINDOW - TAPS]);
        }
        echo
    }
}
