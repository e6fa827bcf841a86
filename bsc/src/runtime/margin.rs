//! How early the slots of the last minute were ready.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

const STEP: Duration = Duration::from_micros(100);
const STEPS: usize = 512;
/// The minute is kept in parts, of which the oldest is forgotten whole.
const PARTS: usize = 6;
/// Ten seconds.
const PART_SLOTS: u64 = 706;

/// Milliseconds by which the slots of the last minute were ready before their time on the air. The
/// driver's own delays, which cannot be seen from here, must fit in this.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Margin {
    pub least_ms: f32,
    /// All but one slot in a hundred had at least this.
    pub p1_ms: f32,
    pub median_ms: f32,
}

/// Histograms that the TX thread writes while others read.
pub(super) struct Margins([[AtomicU32; STEPS]; PARTS]);

impl Default for Margins {
    fn default() -> Self {
        Self([const { [const { AtomicU32::new(0) }; STEPS] }; PARTS])
    }
}

impl Margins {
    /// Notes the margin of the slot that follows `sent` others.
    pub fn note(&self, sent: u64, margin: Duration) {
        let part = &self.0[(sent / PART_SLOTS) as usize % PARTS];
        if sent.is_multiple_of(PART_SLOTS) {
            for count in part {
                count.store(0, Relaxed);
            }
        }
        part[(margin.div_duration_f32(STEP) as usize).min(STEPS - 1)].fetch_add(1, Relaxed);
    }

    pub fn summary(&self) -> Margin {
        let counts: [u32; STEPS] =
            std::array::from_fn(|step| self.0.iter().map(|part| part[step].load(Relaxed)).sum());
        let total: u32 = counts.iter().sum();
        let after = |rank: u32| {
            let mut seen = 0;
            let step = counts.iter().position(|count| {
                seen += count;
                seen > rank
            });
            (STEP * step.unwrap_or(0) as u32).as_micros() as f32 / 1e3
        };
        Margin { least_ms: after(0), p1_ms: after(total / 100), median_ms: after(total / 2) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_moment_shows_for_a_minute_and_is_then_forgotten() {
        let margins = Margins::default();
        let minute = PART_SLOTS * PARTS as u64;
        for sent in 0..minute {
            margins.note(sent, Duration::from_micros(if sent < 100 { 1050 } else { 12_050 }));
        }
        assert_eq!(margins.summary(), Margin { least_ms: 1.0, p1_ms: 1.0, median_ms: 12.0 });
        margins.note(minute, Duration::from_micros(9050));
        assert_eq!(margins.summary(), Margin { least_ms: 9.0, p1_ms: 12.0, median_ms: 12.0 });
    }
}
