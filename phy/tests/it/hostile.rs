//! No samples, however absurd, make a receiver panic, stall or report a block.

use clearway_air::{ColourCode, Received, SlotTime, TrafficKind, UplinkMode};
use clearway_phy::{Carrier, Monitor, Receiver, Sample};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const RATE: u32 = 72_000;
/// Four slots.
const STRETCH: usize = 4080;

fn stretches() -> impl Iterator<Item = Vec<Sample>> {
    let mut rng = SmallRng::seed_from_u64(5);
    let scales = [0.0, 1e-38, 1e-20, 1e-10, 1.0, 1e9, 1e18, 1e37, f32::INFINITY, f32::NAN];
    scales.into_iter().flat_map(|scale| [0, 1, 2, 3].map(|shape| (scale, shape))).map(
        move |(scale, shape)| {
            let sample = |i: usize| match shape {
                0 => Sample::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)),
                1 => Sample::cis(0.2 * i as f32),
                2 => Sample::from(f32::from(i.is_multiple_of(700))),
                _ => Sample::new(f32::from_bits(rng.random()), 1.0),
            };
            (0..STRETCH).map(sample).map(|sample| sample * scale).collect()
        },
    )
}

#[test]
fn the_uplink_receiver_keeps_time_and_reports_no_block() {
    let mut receiver =
        Receiver::new(RATE, &[Carrier { offset_hz: 0.0, colour: ColourCode::default() }], SlotTime(0))
            .unwrap();
    let modes =
        [UplinkMode::Subslots, UplinkMode::FullSlot, UplinkMode::Traffic(TrafficKind::Data24 { depth: 200 })];
    let mut slots = 0;
    for samples in stretches() {
        (slots..slots + 8).for_each(|slot| receiver.set_mode(SlotTime(slot), 0, modes[slot as usize % 3]));
        receiver.push(&samples, |slot| {
            assert!(slot.time == SlotTime(slots) && slot.received == Received::Nothing, "{slot:?}");
            slots += 1;
        });
    }
    assert_eq!(slots, 157);
}

#[test]
fn the_monitor_finds_nothing() {
    let mut monitor = Monitor::new(RATE.into(), None).unwrap();
    stretches().for_each(|samples| monitor.push(&samples, |slot| panic!("{slot:?}")));
    assert_eq!(monitor.offset_hz(), None);
}
