//! How clean the downlink's samples are. A radio's own distortion comes on top.

use std::f64::consts::{PI, TAU};

use clearway_air::{Block, ColourCode, DownlinkSlot, LogicalChannel, Payload, SlotTime, UplinkMode};
use clearway_phy::bank::Transform;
use clearway_phy::{Carrier, SYMBOL_RATE, Transmitter};

use super::random_bytes;
use crate::Failure;

const RATE: u32 = 512_000;
const OFFSET_HZ: f64 = 25e3;
/// Samples in the one spectrum that is taken: 72 slots, so that the joins between them count.
const LEN: usize = 1 << 19;

/// The power response of the measuring filter (5.5).
fn raised_cosine(hz: f64) -> f64 {
    (PI / 2.0 * ((hz.abs() / SYMBOL_RATE - 0.325) / 0.35).clamp(0.0, 1.0)).cos().powi(2)
}

/// The power 25, 50 and 75 kHz from the carrier, on the worse side, in dB against it (6.4.2.2.1).
pub fn adjacent_channel_dbc() -> Result<[f64; 3], Failure> {
    let carrier = Carrier { offset_hz: OFFSET_HZ, colour: ColourCode::default() };
    let mut transmitter = Transmitter::new(RATE, &[carrier], SlotTime(0)).map_err(Failure::failed)?;
    let (mut samples, mut random) = (Vec::new(), random_bytes());
    while samples.len() < LEN {
        let block = Block::from_bytes(&[(); 34].map(|()| random()), LogicalChannel::SchF.bits())
            .map_err(Failure::failed)?;
        let (time, payload) = (transmitter.next_slot(), Payload::Full(block));
        samples.extend_from_slice(transmitter.modulate(&[DownlinkSlot {
            time,
            carrier: 0,
            aach: 0,
            payload,
            uplink: UplinkMode::Off,
        }]));
    }
    samples.truncate(LEN);
    for (i, sample) in samples.iter_mut().enumerate() {
        *sample *= (0.5 - 0.5 * (TAU * i as f64 / LEN as f64).cos()) as f32;
    }
    Transform::forward(LEN).run(&mut samples);
    let power = |distance: f64| {
        let hz = |bin: usize| (((bin + LEN / 2) % LEN) as f64 / LEN as f64 - 0.5) * f64::from(RATE);
        let weighted = samples
            .iter()
            .enumerate()
            .map(|(bin, value)| f64::from(value.norm_sqr()) * raised_cosine(hz(bin) - OFFSET_HZ - distance));
        weighted.sum::<f64>()
    };
    let own = power(0.0);
    Ok([25e3, 50e3, 75e3].map(|distance| 10.0 * (power(distance).max(power(-distance)) / own).log10()))
}
