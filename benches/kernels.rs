//! The physical layer's inner loops, each through the narrowest public call that reaches it.

use std::hint::black_box;

use clearway_air::{
    Block, ColourCode, DownlinkSlot, LogicalChannel, Mni, Payload, SlotTime, Traffic, TrafficKind,
    UplinkBurst, UplinkMode,
};
use clearway_phy::bank::{Baseband, SampleClock};
use clearway_phy::handset::{Modem, Tuner};
use clearway_phy::{Carrier, Receiver, SignallingCodec, Transmitter};
use clearway_sim::channel::{Link, Propagation, UplinkAir};
use criterion::{Criterion, criterion_group, criterion_main};

const RATE: u32 = 512_000;
const COLOUR: ColourCode = ColourCode { mni: Mni { mcc: 901, mnc: 9999 }, colour: 1 };

fn block(len: usize) -> Block {
    Block::from_bytes(&std::array::from_fn::<u8, 54, _>(|i| (i * i * 37) as u8), len).unwrap()
}

fn speech() -> Payload {
    Payload::Traffic(Traffic { kind: TrafficKind::Speech, bits: block(274), good: [true; 2] })
}

fn carriers(count: u8) -> Vec<Carrier> {
    (0..count).map(|i| Carrier { offset_hz: 25e3 * f64::from(i) - 187_500.0, colour: COLOUR }).collect()
}

fn viterbi(criterion: &mut Criterion) {
    for channel in [LogicalChannel::SchF, LogicalChannel::SchHu] {
        let codec = SignallingCodec::new(channel, COLOUR);
        let soft: Vec<i8> =
            codec.encode(&block(channel.bits())).iter().map(|&bit| 20 - 40 * bit as i8).collect();
        criterion.bench_function(&format!("decode {}", channel.name()), |b| {
            b.iter(|| codec.decode(black_box(&soft)).unwrap())
        });
    }
}

fn transmit(criterion: &mut Criterion) {
    for count in [1, 16] {
        let mut transmitter = Transmitter::new(RATE, &carriers(count), SlotTime(0)).unwrap();
        let slot = |carrier| DownlinkSlot {
            time: SlotTime(0),
            carrier,
            aach: 0x3249,
            payload: speech(),
            uplink: UplinkMode::Off,
        };
        let mut slots: Vec<_> = (0..count).map(slot).collect();
        criterion.bench_function(&format!("transmit a slot of speech on {count}"), |b| {
            b.iter(|| {
                slots.iter_mut().for_each(|slot| slot.time = transmitter.next_slot());
                black_box(transmitter.modulate(&slots)).len()
            });
        });
    }
}

fn receive(criterion: &mut Criterion) {
    let (talking, signalling) = (UplinkMode::Traffic(TrafficKind::Speech), Payload::Full(block(268)));
    let cases = [
        ("speech on 1", 1, 30.0, speech(), talking),
        ("speech on 16", 16, 30.0, speech(), talking),
        ("SCH/F at 5 dB on 1", 1, 5.0, signalling, UplinkMode::FullSlot),
        ("SCH/F at 3 dB on 16, the worst case", 16, 3.0, signalling, UplinkMode::FullSlot),
    ];
    for (name, count, snr_db, payload, mode) in cases {
        // Three slots are a whole number of samples, so these can be played round and round.
        const SLOTS: u64 = 60;
        let (clock, mut air) = (SampleClock::new(RATE.into()), UplinkAir::new(RATE, 1).unwrap());
        let symbols = Modem::for_cell(COLOUR).transmit(0, &UplinkBurst::Normal(payload)).unwrap();
        let propagation = Propagation::new(Link { snr_db, ..Link::default() }, 1);
        let mut slot = |slot| {
            carriers(count)
                .iter()
                .for_each(|carrier| air.send(clock.at(slot, 0.0), carrier.offset_hz, &symbols, &propagation));
            air.pull(clock.at(slot + 1, 0.0).round() as u64).to_vec()
        };
        let recorded: Vec<_> = (0..SLOTS).map(&mut slot).collect();
        let (mut receiver, mut slots) =
            (Receiver::new(RATE, &carriers(count), SlotTime(0)).unwrap(), recorded.iter().cycle());
        criterion.bench_function(&format!("receive a slot of {name}"), |b| {
            b.iter(|| {
                (0..count).for_each(|carrier| receiver.set_mode(receiver.now(), carrier, mode));
                receiver.push(slots.next().unwrap(), |slot| _ = black_box(slot));
            });
        });
    }
}

fn filter_and_correlate(criterion: &mut Criterion) {
    let mut transmitter = Transmitter::new(RATE, &carriers(1), SlotTime(0)).unwrap();
    let (mut tuner, mut baseband) =
        (Tuner::new(RATE.into(), Some(carriers(1)[0].offset_hz)).unwrap(), Baseband::default());
    (0..3).for_each(|_| tuner.push(transmitter.modulate(&[])));
    tuner.next_slot().unwrap();
    criterion.bench_function("matched filter of one carrier", |b| {
        b.iter(|| tuner.baseband(0.0, black_box(&mut baseband)))
    });
    criterion.bench_function("interpolate a window", |b| b.iter(|| black_box(&baseband).delayed(0.3)));
    // A modem that knows no cell finds the burst and stops there.
    let mut modem = Modem::default();
    criterion.bench_function("time, correlate and detect a burst", |b| {
        b.iter(|| modem.receive(0, black_box(&baseband), None))
    });
}

criterion_group!(benches, viterbi, transmit, receive, filter_and_correlate);
criterion_main!(benches);
