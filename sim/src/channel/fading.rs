//! The propagation models of table 6.60: two taps, each Rayleigh with the classical Doppler spectrum.

use std::f64::consts::TAU;

use clearway_phy::bank::{WINDOW, phasor, tone};
use clearway_phy::{SYMBOL_RATE, Sample};
use rand::Rng;
use rand::rngs::SmallRng;

use super::amplitude;

/// The propagation models of 6.8.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[non_exhaustive]
pub enum Fading {
    #[default]
    #[serde(rename = "static")]
    Static,
    #[serde(rename = "TU50")]
    Tu50,
    #[serde(rename = "HT200")]
    Ht200,
}

/// Waves that arrive from around the handset and make up one tap.
const WAVES: usize = 24;
/// Symbols between the points at which a tap is worked out; it is straight in between.
const KNOT: usize = 8;

/// One path over one window.
pub(super) struct Tap {
    pub delay_symbols: f64,
    /// At each symbol. The half symbol after it is taken to be the same.
    pub gain: [Sample; WINDOW],
}

/// For each tap and wave: its share of the largest Doppler shift, and its phase in turns.
pub(super) struct Paths([[(f64, f64); WAVES]; 2]);

impl Paths {
    pub fn new(rng: &mut SmallRng) -> Self {
        // One wave from each sector of a half circle keeps every realisation close to the model.
        let mut wave =
            |i: usize| ((TAU / 2.0 * (i as f64 + rng.random::<f64>()) / WAVES as f64).cos(), rng.random());
        Self([(); 2].map(|()| std::array::from_fn(&mut wave)))
    }

    /// The taps over the window that starts at `seconds`. Their mean powers add up to `rms` squared.
    pub fn taps(&self, fading: Fading, seconds: f64, rms: f32) -> impl Iterator<Item = Tap> {
        let (doppler_hz, echo) = match fading {
            Fading::Static => (0.0, None),
            Fading::Tu50 => (20.0, Some((5e-6, amplitude(-22.3)))),
            Fading::Ht200 => (80.0, Some((15e-6, amplitude(-8.6)))),
        };
        let scale = rms / echo.map_or(1.0, |(_, size)| size.hypot(1.0));
        [(0.0, 1.0)].into_iter().chain(echo).zip(&self.0).map(move |((delay, size), waves)| {
            let waves = if echo.is_some() { &waves[..] } else { &waves[..1] };
            let size = scale * size / (waves.len() as f32).sqrt();
            let mut knots = [Sample::ZERO; WINDOW / KNOT + 1];
            for &(shift, phase) in waves {
                let mut wave = phasor(phase + shift * doppler_hz * seconds) * size;
                let turn = phasor(shift * doppler_hz * KNOT as f64 / SYMBOL_RATE);
                for knot in &mut knots {
                    *knot += wave;
                    wave *= turn;
                }
            }
            let mut gain = [Sample::ZERO; WINDOW];
            for (gains, ends) in gain.as_chunks_mut::<KNOT>().0.iter_mut().zip(knots.windows(2)) {
                *gains = std::array::from_fn(|i| ends[0] + (ends[1] - ends[0]) * (i as f32 / KNOT as f32));
            }
            Tap { delay_symbols: delay * SYMBOL_RATE, gain }
        })
    }
}

/// A frequency offset over one window at two samples a symbol, starting at a random phase.
pub(super) fn rotation(rng: &mut SmallRng, hz: f64) -> [Sample; 2 * WINDOW] {
    let first = phasor(rng.random());
    let mut turns = [first; 2 * WINDOW];
    if hz != 0.0 {
        tone(first, hz / (2.0 * SYMBOL_RATE), &mut turns);
    }
    turns
}
