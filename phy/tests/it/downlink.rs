//! The transmitter against the standard's waveform, and the monitors against it and a real recording.

use std::f64::consts::{PI, TAU};

use clearway_air::{
    Block, ColourCode, DownlinkSlot, Mni, Payload, Received, SlotTime, Traffic, TrafficKind, UplinkMode,
    shared_data,
};
use clearway_phy::{BitMonitor, Carrier, Monitor, MonitoredSlot, PlanError, Sample, Transmitter};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const COLOUR: ColourCode = ColourCode { mni: Mni { mcc: 901, mnc: 9999 }, colour: 5 };

fn random_block(rng: &mut SmallRng, len: usize) -> Block {
    Block::from_bytes(&rng.random::<[u8; 54]>(), len).unwrap()
}

/// A timeslot each of SYNC, SCH/F, SCH/HD and speech.
fn slot(time: SlotTime, carrier: u8) -> DownlinkSlot {
    let rng = &mut SmallRng::seed_from_u64(time.0 * 16 + u64::from(carrier));
    let mut sync = Block::new();
    let counters = [(time.timeslot() - 1, 2), (time.frame(), 5), (time.multiframe(), 6)];
    for (value, width) in [(0, 4), (COLOUR.colour, 6)].into_iter().chain(counters).chain([(0, 8)]) {
        sync.push(value.into(), width).unwrap();
    }
    sync.push(u64::from(COLOUR.mni.extension()) << 5, 29).unwrap();
    let speech = Traffic { kind: TrafficKind::Speech, bits: random_block(rng, 274), good: [true; 2] };
    let (aach, payload) = match time.timeslot() {
        1 => (0x0249, Payload::Sync(sync, random_block(rng, 124))),
        2 => (0x0249, Payload::Full(random_block(rng, 268))),
        4 if !time.is_control_frame() => (0x3249, Payload::Traffic(speech)),
        _ => (0x2049, Payload::Halves(random_block(rng, 124), random_block(rng, 124))),
    };
    DownlinkSlot { time, carrier, aach, payload, uplink: UplinkMode::Off }
}

fn transmitter(rate: u32, offsets: &[f64]) -> Transmitter {
    let carriers: Vec<_> = offsets.iter().map(|&offset_hz| Carrier { offset_hz, colour: COLOUR }).collect();
    Transmitter::new(rate, &carriers, SlotTime(0)).unwrap()
}

fn transmit(mut transmitter: Transmitter, carriers: u8, slots: u64) -> Vec<Sample> {
    let all = |time| (0..carriers).map(|carrier| slot(SlotTime(time), carrier)).collect::<Vec<_>>();
    (0..slots).flat_map(|time| transmitter.modulate(&all(time)).to_vec()).collect()
}

fn monitor(rate: f64, offset: Option<f64>, samples: &[Sample]) -> Vec<MonitoredSlot> {
    let (mut monitor, mut heard) = (Monitor::new(rate, offset).unwrap(), Vec::new());
    samples.chunks(5000).for_each(|chunk| monitor.push(chunk, |slot| heard.push(slot)));
    monitor.finish(|slot| heard.push(slot));
    heard
}

fn is_intact(heard: &MonitoredSlot, carrier: u8) -> bool {
    let sent = slot(heard.time.unwrap(), carrier);
    heard.reception.aach == Some(sent.aach)
        && heard.reception.received
            == match sent.payload {
                Payload::Sync(a, b) => Received::Sync(Some(a), Some(b)),
                Payload::Full(block) => Received::Full(Some(block)),
                Payload::Halves(a, b) => Received::Halves { first: Some(a), second: Some(b), traffic: None },
                Payload::Traffic(traffic)
                | Payload::Stolen(_, traffic)
                | Payload::StolenWhole(.., traffic) => Received::Traffic(traffic),
            }
}

#[test]
fn every_carrier_is_heard_at_every_rate() {
    let offsets: Vec<_> = (0..16).map(|i| f64::from(i) * 25e3 - 187_480.0).collect();
    for rate in [512_000, 576_000, 600_000, 1_000_000, 2_048_000] {
        let samples = transmit(transmitter(rate, &offsets), 16, 13);
        assert!(samples.iter().all(|sample| sample.norm() < 1.0));
        for carrier in [0, 7, 15] {
            let heard = monitor(rate.into(), Some(offsets[usize::from(carrier)]), &samples);
            assert_eq!(heard.iter().filter(|slot| is_intact(slot, carrier)).count(), 12, "{rate} S/s");
        }
    }
}

/// The matched filter of 5.5 in the time domain, at `t` symbols: it shares nothing with the filter bank.
fn matched(samples: &[Sample], rate: f64, offset_hz: f64, t: f64) -> num_complex::Complex64 {
    let per_symbol = rate / 18e3;
    let pulse = |x: f64| {
        let x = x + 1e-7;
        ((PI * x * 0.65).sin() + 1.4 * x * (PI * x * 1.35).cos()) / (PI * x * (1.0 - (1.4 * x).powi(2)))
    };
    let taper = |x: f64| (PI * x / 48.0).cos().powf(0.5);
    (((t - 23.9) * per_symbol) as usize..((t + 23.9) * per_symbol) as usize)
        .map(|i| {
            let (x, sample) = (
                i as f64 / per_symbol - t,
                num_complex::Complex64::new(samples[i].re.into(), samples[i].im.into()),
            );
            sample * num_complex::Complex64::cis(-TAU * offset_hz * i as f64 / rate) * pulse(x) * taper(x)
                / per_symbol
        })
        .sum()
}

#[test]
fn the_waveform_is_accurate_across_slots_and_has_the_right_sense() {
    for (rate, offset) in [(512_000, 31_270.0), (600_000, -50_000.0)] {
        let samples = transmit(transmitter(rate, &[offset]), 1, 7);
        let at = |offset, symbol: usize| matched(&samples, rate.into(), offset, symbol as f64);
        let symbols: Vec<_> = (500..1400).map(|symbol| at(offset, symbol)).collect();
        for pair in symbols.windows(2) {
            let step = pair[1] / pair[0];
            assert!((step.powi(4) + 1.0).norm() < 0.03, "a vector error of 0.5 % or more");
        }
        // The frequency correction field of slot 4 is a tone 2.25 kHz above the carrier (9.4.4.3.1).
        for symbol in 4 * 255 + 12..=4 * 255 + 43 {
            assert!(((symbols[symbol - 500] / symbols[symbol - 501]).arg() - PI / 4.0).abs() < 0.01);
        }
        let power = |offset| (500..1400).step_by(3).map(|symbol| at(offset, symbol).norm_sqr()).sum::<f64>();
        for (distance, limit) in [(25e3, -65.0), (-25e3, -65.0), (50e3, -70.0), (75e3, -70.0)] {
            assert!(10.0 * (power(offset + distance) / power(offset)).log10() < limit);
        }
    }
}

#[test]
fn the_monitor_finds_the_carrier_follows_a_bad_clock_and_recovers_from_a_slip() {
    let mut samples = transmit(transmitter(250_000, &[-61_300.0]).with_clock_error(80.0), 1, 120);
    samples.drain(200_000..201_234);
    samples[300_000] = Sample::new(f32::NAN, 0.0);
    let heard = monitor(250e3, None, &samples[1500..]);
    assert!(heard.iter().filter(|slot| is_intact(slot, 0)).count() >= 108);
    assert_eq!(heard.last().unwrap().time, Some(SlotTime(118)));
}

#[test]
fn the_monitor_pulls_in_a_tuning_error_at_a_sound_card_rate() {
    let samples: Vec<_> = transmit(transmitter(220_500, &[3_500.0]), 1, 21).into_iter().step_by(5).collect();
    assert!(monitor(44_100.0, Some(0.0), &samples).iter().filter(|slot| is_intact(slot, 0)).count() >= 16);
}

#[test]
fn a_late_mac_leaves_valid_bursts_that_keep_time_and_invite_no_access() {
    let mut transmitter = transmitter(72_000, &[0.0]);
    let samples: Vec<_> =
        (0..150).flat_map(|time| transmitter.modulate(&[slot(SlotTime(time.min(3)), 0)]).to_vec()).collect();
    let heard = monitor(72e3, Some(0.0), &samples);
    assert_eq!(heard.len(), 149);
    for (time, slot) in (0..).map(SlotTime).zip(&heard).skip(4) {
        assert_eq!(slot.time, Some(time));
        let aach = if time.is_control_frame() { 0 } else { [0, 0, 0x2040, 0x3249][time.0 as usize % 4] };
        assert_eq!(slot.reception.aach, Some(aach));
        match slot.reception.received {
            Received::Sync(Some(_), Some(_)) => assert!(time.has_bsch()),
            Received::Halves { first: Some(_), second: Some(_), .. } => assert!(!time.has_bsch()),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_plan_that_cannot_work_is_refused() {
    let plan =
        |rate, offset_hz| Transmitter::new(rate, &[Carrier { offset_hz, colour: COLOUR }], SlotTime(0)).err();
    assert_eq!(plan(500_001, 0.0), Some(PlanError::RateNotWhole(500_001)));
    assert_eq!(plan(0, 0.0), Some(PlanError::RateOutOfRange(0.0)));
    assert!(matches!(plan(512_000, 250e3), Some(PlanError::CarrierOutside { .. })));
}

#[test]
fn a_real_cell_is_decoded_through_its_bit_slip() {
    let Some(path) = shared_data("recordings/testnet.bits") else { return };
    let (mut monitor, mut good, mut speech) = (BitMonitor::new(), 0, 0);
    for chunk in std::fs::read(path).unwrap().chunks(4001) {
        monitor.push(chunk, |slot| match slot.reception.received {
            Received::Sync(first, second) | Received::Halves { first, second, .. } => {
                good += first.iter().chain(&second).count()
            }
            Received::Full(block) => good += usize::from(block.is_some()),
            Received::Traffic(traffic) => speech += usize::from(traffic.good[0]),
            _ => {}
        });
    }
    assert!(good >= 10_080, "{good} good blocks");
    assert!(speech >= 160, "{speech} speech slots with a good CRC");
}
