//! Seeded noise and random symbols.

use std::sync::LazyLock;

use clearway_phy::Sample;
use clearway_phy::bank::phasor;
use rand::RngCore;
use rand::rngs::SmallRng;

const RADII: usize = 1 << 13;
const ANGLES: usize = 1 << 9;

/// The Box-Muller transform as two tables: Rayleigh quantiles and the unit circle.
static TABLES: LazyLock<([f32; RADII], [Sample; ANGLES])> = LazyLock::new(|| {
    (
        std::array::from_fn(|i| (-((i as f32 + 0.5) / RADII as f32).ln()).sqrt()),
        std::array::from_fn(|i| phasor((i as f64 + 0.5) / ANGLES as f64)),
    )
});

/// Adds white Gaussian noise of this RMS amplitude.
pub(super) fn add_noise(rng: &mut SmallRng, rms: f32, out: &mut [Sample]) {
    let (radii, angles) = &*TABLES;
    let noise = |bits: u32| angles[(bits >> 16) as usize % ANGLES] * (rms * radii[bits as usize % RADII]);
    let (pairs, rest) = out.as_chunks_mut();
    for [a, b] in pairs {
        let bits = rng.next_u64();
        *a += noise(bits as u32);
        *b += noise((bits >> 32) as u32);
    }
    for last in rest {
        *last += noise(rng.next_u32());
    }
}

/// Fills `out` with π/4-DQPSK symbols of random data.
pub(super) fn random_symbols(rng: &mut SmallRng, out: &mut [Sample]) {
    let mut eighths = 0;
    for symbol in out {
        eighths = (eighths + (rng.next_u32() as usize | 1)) % 8;
        *symbol = TABLES.1[eighths * ANGLES / 8];
    }
}
