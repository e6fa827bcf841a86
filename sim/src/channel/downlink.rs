//! What happens to a carrier on its way to one handset. It is done behind the matched filter, which
//! is exact for noise and echoes, and near enough for shifts so much smaller than the bandwidth.

use clearway_phy::Sample;
use clearway_phy::bank::{Baseband, Pulse, Transform, WINDOW};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::fading::{Tap, rotation};
use super::noise::{add_noise, random_symbols};
use super::{NOISE_DBFS, Propagation, amplitude};

/// The mean power of a raised cosine signal, against that of its symbols: 1 - α/4.
const MEAN_POWER: f32 = 0.9125;

pub(super) struct Impairer {
    rng: SmallRng,
    pulse: Pulse,
    forward: Transform,
    inverse: Transform,
    heard: Baseband,
}

impl Impairer {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: SmallRng::seed_from_u64(seed),
            pulse: Pulse::new(1.0),
            forward: Transform::forward(WINDOW),
            inverse: Transform::inverse(2 * WINDOW),
            heard: Baseband::default(),
        }
    }

    /// Levels are taken against the `main` carrier, whatever the base station's own scale.
    pub fn apply(
        &mut self,
        clean: &Baseband,
        main: &Baseband,
        propagation: &Propagation,
        seconds: f64,
    ) -> &Baseband {
        let link = &propagation.link;
        let mut white = [Sample::ZERO; WINDOW * 3 / 2];
        add_noise(&mut self.rng, amplitude(NOISE_DBFS) / (WINDOW as f32).sqrt(), &mut white);
        self.heard.fill(&white, 0, &self.pulse, &mut self.inverse);
        self.heard.slot_start = clean.slot_start;

        let power =
            main.phases.as_flattened().iter().map(Sample::norm_sqr).sum::<f32>() / (2 * WINDOW) as f32;
        let rms = amplitude(NOISE_DBFS + link.snr_db);
        if power.is_normal() {
            let taps = propagation.wanted.taps(link.fading, seconds, rms * (MEAN_POWER / power).sqrt());
            self.add(clean, taps, -link.frequency_offset_hz);
        }
        if let Some(ratio_db) = link.co_channel_db {
            let interferer = self.interferer();
            self.add(
                &interferer,
                propagation.interferer.taps(link.fading, seconds, rms * amplitude(-ratio_db)),
                0.0,
            );
        }
        &self.heard
    }

    fn add(&mut self, signal: &Baseband, taps: impl Iterator<Item = Tap>, offset_hz: f64) {
        let turns = rotation(&mut self.rng, offset_hz);
        for tap in taps {
            let echo = (tap.delay_symbols > 0.0).then(|| signal.delayed(tap.delay_symbols as f32));
            for (phase, (heard, signal)) in
                self.heard.phases.iter_mut().zip(&echo.as_ref().unwrap_or(signal).phases).enumerate()
            {
                for k in 0..WINDOW {
                    heard[k] += signal[k] * tap.gain[k] * turns[2 * k + phase];
                }
            }
        }
    }

    /// Another cell's signal with unit power and any timing.
    fn interferer(&mut self) -> Baseband {
        let (mut symbols, mut sent) = ([Sample::ZERO; WINDOW], [Sample::ZERO; 2 * WINDOW]);
        random_symbols(&mut self.rng, &mut symbols);
        self.forward.run(&mut symbols);
        let mut pulse = Pulse::new(1.0 / WINDOW as f32);
        pulse.set_advance(self.rng.random());
        pulse.add(&symbols, 0, &mut sent, 0);
        let mut interferer = Baseband::default();
        interferer.fill(&sent, 0, &self.pulse, &mut self.inverse);
        interferer
    }
}
