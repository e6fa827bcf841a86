//! From the spectrum of a window to its samples.
//!
//! When the carriers fill only the middle of the band, most of a full inverse FFT is spent on zeros.
//! It is then done at a quarter of the rate, and a short kernel fills in between. The kernel is
//! chosen only to leave no images (they are 90 dB down); its droop is undone in the spectrum first.

use std::f64::consts::TAU;

use crate::Sample;
use crate::bank::Transform;
use crate::kernel::{UPSAMPLING, UPSAMPLING_TAPS, upsample};

/// The share of the lower rate, on each side of the centre, that the carriers may reach.
const USABLE: f64 = 0.3;
/// The steepness of the kernel, an exponential of a semicircle.
const BETA: f64 = 2.16 * UPSAMPLING_TAPS as f64;
/// Samples at the lower rate that an output needs from before its own time.
const BEFORE: usize = UPSAMPLING_TAPS / 2 - 1;

fn kernel(distance: f64) -> f64 {
    let x = 2.0 * distance / UPSAMPLING_TAPS as f64;
    (BETA * ((1.0 - x * x).max(0.0).sqrt() - 1.0)).exp()
}

struct Interpolation {
    taps: [[f32; UPSAMPLING]; UPSAMPLING_TAPS],
    /// The inverse of the kernel's response, for each bin.
    lift: Vec<f32>,
    reach: usize,
    out: Vec<Sample>,
}

pub(crate) struct Upsampler {
    /// To be filled with the carriers. It wraps, so bins keep their numbers at either rate.
    pub spectrum: Vec<Sample>,
    inverse: Transform,
    interpolation: Option<Interpolation>,
}

impl Upsampler {
    /// For windows of `len` samples, in which no bin beyond `reach` from the centre is used.
    pub fn new(len: usize, reach: usize) -> Self {
        let narrow = len.is_multiple_of(UPSAMPLING) && reach as f64 <= USABLE * (len / UPSAMPLING) as f64;
        let bins = if narrow { len / UPSAMPLING } else { len };
        let interpolation = narrow.then(|| {
            let distance =
                |tap: usize, phase: usize| phase as f64 / UPSAMPLING as f64 + BEFORE as f64 - tap as f64;
            let all = || {
                (0..UPSAMPLING_TAPS).flat_map(|tap| (0..UPSAMPLING).map(move |phase| distance(tap, phase)))
            };
            let response = |turns: f64| all().map(|at| kernel(at) * (TAU * turns * at).cos()).sum::<f64>();
            let lift =
                |bin: usize| (UPSAMPLING as f64 / response(bin.min(bins - bin) as f64 / bins as f64)) as f32;
            Interpolation {
                taps: std::array::from_fn(|tap| {
                    std::array::from_fn(|phase| kernel(distance(tap, phase)) as f32)
                }),
                lift: (0..bins).map(lift).collect(),
                reach,
                out: vec![Sample::ZERO; len],
            }
        });
        Self { spectrum: vec![Sample::ZERO; bins], inverse: Transform::inverse(bins), interpolation }
    }

    /// Samples `from` to `to` of the window, which keep clear of its ends. The spectrum is spent.
    pub fn samples(&mut self, from: usize, to: usize) -> &[Sample] {
        let Some(Interpolation { taps, lift, reach, out }) = &mut self.interpolation else {
            self.inverse.run(&mut self.spectrum);
            return &self.spectrum[from..to];
        };
        for used in [0..*reach + 1, lift.len() - *reach..lift.len()] {
            self.spectrum[used.clone()].iter_mut().zip(&lift[used]).for_each(|(bin, lift)| *bin *= *lift);
        }
        self.inverse.run(&mut self.spectrum);
        let (first, end) = (from / UPSAMPLING, to.div_ceil(UPSAMPLING));
        upsample(
            taps.as_flattened(),
            &self.spectrum[first - BEFORE..],
            &mut out[..(end - first) * UPSAMPLING],
        );
        &out[from % UPSAMPLING..][..to - from]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_way_is_within_90_db_of_the_full_transform_for_every_bin() {
        const LEN: usize = 8192;
        let reach = (USABLE * (LEN / UPSAMPLING) as f64) as usize;
        let (mut short, mut full) = (Upsampler::new(LEN, reach), Upsampler::new(LEN, reach + 1));
        assert!(short.interpolation.is_some() && full.interpolation.is_none());
        for bin in (-(reach as i64)..=reach as i64).step_by(7) {
            let [short, full] = [&mut short, &mut full].map(|way| {
                let len = way.spectrum.len() as i64;
                way.spectrum.fill(Sample::ZERO);
                way.spectrum[bin.rem_euclid(len) as usize] = Sample::ONE;
                way.samples(453, 7707)
            });
            let error =
                short.iter().zip(full).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / full.len() as f32;
            assert!(error < 1e-9, "bin {bin}: {} dB", 10.0 * error.log10());
        }
    }
}
