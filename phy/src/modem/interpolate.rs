//! Resampling of a baseband at the symbol rate.

use std::f32::consts::PI;
use std::sync::LazyLock;

use crate::Sample;
use crate::bank::Baseband;
use crate::kernel::fir;

/// Taps on each of the two phases.
pub(crate) const TAPS: usize = 6;
/// Positions between one symbol and the next.
const STEPS: usize = 128;

/// A sinc under a Blackman window: for each position, the taps on each phase.
static FILTERS: LazyLock<[[[f32; TAPS]; 2]; STEPS]> = LazyLock::new(|| {
    let tap = |distance: f32| {
        let (x, w) = (2.0 * PI * distance, 2.0 * PI * (distance / TAPS as f32).clamp(-0.5, 0.5));
        (if x == 0.0 { 1.0 } else { x.sin() / x }) * (0.42 + 0.5 * w.cos() + 0.08 * (2.0 * w).cos())
    };
    std::array::from_fn(|step| {
        std::array::from_fn(|phase| {
            std::array::from_fn(|j| {
                tap(first_tap(step, phase) as f32 + j as f32 + phase as f32 / 2.0
                    - step as f32 / STEPS as f32)
            })
        })
    })
});

/// Where the taps on a phase start, from the whole symbol before the position.
fn first_tap(step: usize, phase: usize) -> isize {
    1 - (TAPS / 2) as isize - isize::from(phase == 1 && step < STEPS / 2)
}

/// Fills `out` with the values at `start`, `start + 1`, ... symbols into the window. They must keep
/// four symbols from its ends.
pub(crate) fn interpolate(baseband: &Baseband, start: f32, out: &mut [Sample]) {
    let position = (start * STEPS as f32).round() as usize;
    let (whole, step) = (position / STEPS, position % STEPS);
    out.fill(Sample::ZERO);
    for (phase, samples) in baseband.phases.iter().enumerate() {
        fir(&FILTERS[step][phase], &samples[whole.saturating_add_signed(first_tap(step, phase))..], out);
    }
}
