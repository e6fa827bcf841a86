//! Where a radio is tuned for its carriers.

use crate::Carrier;

/// The share of the sample rate over which a radio's own filters are flat.
const USABLE: f64 = 0.8;
const CHANNEL_HZ: f64 = 25e3;

/// The centre frequencies of one radio, in hertz.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    pub downlink: f64,
    pub uplink: f64,
}

impl Tuning {
    /// Puts each centre near the middle of the carriers but inside none, since the oscillator's leak
    /// and the DC offset lie there. `None` if the carriers do not fit in `rate`.
    pub fn new(carriers: &[Carrier], rate: u32) -> Option<Self> {
        Self::with_offset(carriers, rate, None)
    }

    /// As [`Self::with_offset`], but by default a single carrier is transmitted from the centre. The
    /// oscillator's leak and the mirror image then lie inside it, and not on somebody else's channel.
    pub fn for_radio(carriers: &[Carrier], rate: u32, offset_hz: Option<f64>) -> Option<Self> {
        Self::with_offset(carriers, rate, offset_hz.or((carriers.len() == 1).then_some(0.0)))
    }

    /// With `offset_hz`, the transmitter is tuned that far above the first carrier instead.
    pub fn with_offset(carriers: &[Carrier], rate: u32, offset_hz: Option<f64>) -> Option<Self> {
        let centre = |of: fn(&Carrier) -> u64, offset_hz: Option<f64>| {
            let all = || carriers.iter().map(|carrier| of(carrier) as f64);
            let reach =
                |centre: f64| all().map(|hz| (hz - centre).abs()).fold(0.0, f64::max) + CHANNEL_HZ / 2.0;
            let fits = |centre: &f64| reach(*centre) <= USABLE * f64::from(rate) / 2.0;
            if let Some(offset_hz) = offset_hz {
                return Some(all().next()? + offset_hz).filter(fits);
            }
            let middle = (all().reduce(f64::min)? + all().reduce(f64::max)?) / 2.0;
            [CHANNEL_HZ, CHANNEL_HZ / 2.0].into_iter().find_map(|clear| {
                let places = all().flat_map(|hz| [hz - clear, hz + clear]).chain([middle]);
                let places = places.filter(|place| all().all(|hz| (hz - place).abs() >= clear));
                places.filter(fits).min_by(|a, b| reach(*a).total_cmp(&reach(*b)))
            })
        };
        Some(Self {
            downlink: centre(|carrier| carrier.downlink.0, offset_hz)?,
            uplink: centre(|carrier| carrier.uplink.0, None)?,
        })
    }

    /// Each carrier's distance from the transmitter's centre.
    pub fn downlink_offsets(&self, carriers: &[Carrier]) -> Vec<f64> {
        carriers.iter().map(|carrier| carrier.downlink.0 as f64 - self.downlink).collect()
    }

    /// Each carrier's distance from the receiver's centre.
    pub fn uplink_offsets(&self, carriers: &[Carrier]) -> Vec<f64> {
        carriers.iter().map(|carrier| carrier.uplink.0 as f64 - self.uplink).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{FrequencyPlan, Hertz};

    fn offsets(steps: impl IntoIterator<Item = u64>, rate: u32) -> Option<Vec<f64>> {
        let downlinks: Vec<_> = steps.into_iter().map(|step| Hertz(438_000_000 + 25_000 * step)).collect();
        let carriers = FrequencyPlan::new(&downlinks, Hertz(5_000_000), None, false).unwrap().carriers;
        let tuning = Tuning::new(&carriers, rate)?;
        assert_eq!(tuning.downlink_offsets(&carriers), tuning.uplink_offsets(&carriers));
        Some(tuning.downlink_offsets(&carriers))
    }

    #[test]
    fn the_centre_stays_out_of_every_carrier() {
        assert_eq!(offsets([0], 576_000), Some(vec![25e3]));
        assert_eq!(offsets([0, 8], 576_000), Some(vec![-100e3, 100e3]));
        assert_eq!(offsets(0..16, 512_000).unwrap()[7..9], [-12_500.0, 12_500.0]);
        assert_eq!(offsets([0, 20], 576_000), None);
    }
}
