//! The uplink receiver's sensitivity and its false accepts.

use std::thread;

use clearway_air::{SlotTime, TrafficKind};
use clearway_sim::channel::{Fading, Link};
use clearway_sim::measure::{Errors, Signal, Trial};
use serde::Serialize;

use super::Effort;

/// The largest error that a handset may have (7.8), and ten times that.
const OFFSETS_HZ: [f64; 2] = [100.0, 1000.0];
const STATIC_DB: [f32; 8] = [3.0, 3.5, 4.0, 4.5, 5.0, 5.5, 6.0, 6.5];
const FADING_DB: [f32; 5] = [8.0, 11.0, 14.0, 17.0, 20.0];

/// The conditions of 6.6.2, with levels turned into Es/N0 at a noise figure of 8 dB.
fn conditions() -> [(&'static str, Link); 7] {
    let link =
        |snr_db, fading| Link { snr_db, fading, frequency_offset_hz: OFFSETS_HZ[0], ..Link::default() };
    let co_channel = |fading| Link { co_channel_db: Some(19.0), ..link(38.4, fading) };
    let adjacent = |fading| Link { adjacent_db: Some(-45.0), ..link(20.4, fading) };
    [
        ("static, 300 Hz off", Link { frequency_offset_hz: 300.0, ..link(8.4, Fading::Static) }),
        ("TU50", link(17.4, Fading::Tu50)),
        ("HT200", link(17.4, Fading::Ht200)),
        ("co-channel TU50", co_channel(Fading::Tu50)),
        ("co-channel HT200", co_channel(Fading::Ht200)),
        ("adjacent TU50", adjacent(Fading::Tu50)),
        ("adjacent HT200", adjacent(Fading::Ht200)),
    ]
}

/// Class A limits in per cent: static, TU50, HT200, and with interference in TU50 and HT200 (tables
/// 6.41, 6.31 and 6.36). They bound the erasures of signalling and the bit errors of traffic.
const LIMITS: [(&str, Signal, [f64; 5]); 4] = [
    ("SCH/HU", Signal::SchHu, [3.0, 8.0, 9.5, 6.5, 9.5]),
    ("SCH/F", Signal::SchF, [10.0, 11.0, 11.0, 6.0, 9.2]),
    ("STCH", Signal::Stch, [8.0, 9.0, 11.0, 7.0, 9.2]),
    ("TCH/7.2", Signal::Traffic(TrafficKind::Data72), [3.0, 2.5, 4.0, 2.0, 3.7]),
];

#[derive(Serialize)]
pub struct Curve {
    pub channel: &'static str,
    pub model: &'static str,
    pub offset_hz: f64,
    pub ten_percent_db: Option<f64>,
    /// Es/N0 in dB, and the share of blocks erased.
    pub points: Vec<(f32, f64)>,
}

#[derive(Serialize)]
pub struct Limit {
    pub channel: &'static str,
    pub condition: &'static str,
    pub percent: f64,
    pub limit_percent: f64,
    pub met: bool,
}

#[derive(Serialize)]
pub struct Sensitivity {
    pub sch_f_10pct_db: Option<f64>,
    pub sch_hu_10pct_db: Option<f64>,
    /// The larger of the two channels' losses.
    pub loss_at_1khz_db: Option<f64>,
    pub blocks_per_point: u64,
    pub curves: Vec<Curve>,
    pub class_a: Vec<Limit>,
}

/// Applies `work` to every item, on several threads, and keeps the order.
fn in_parallel<T: Sync, R: Send>(items: &[T], threads: usize, work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let work = &work;
    let mut shares: Vec<_> = thread::scope(|scope| {
        let share = |first| {
            scope.spawn(move || items.iter().skip(first).step_by(threads).map(work).collect::<Vec<_>>())
        };
        let handles: Vec<_> = (0..threads).map(share).collect();
        handles
            .into_iter()
            .map(|handle| handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).into_iter())
            .collect()
    });
    (0..items.len()).filter_map(|i| shares[i % threads].next()).collect()
}

pub fn sensitivity(effort: Effort, threads: usize) -> Sensitivity {
    let slots = effort.of(1000);
    let curve = |&(channel, signal, _): &(&'static str, Signal, _), (model, fading), offset_hz| {
        let levels: &[f32] = if fading == Fading::Static { &STATIC_DB } else { &FADING_DB };
        let points = in_parallel(levels, threads, |&snr_db| {
            let link = Link { snr_db, fading, frequency_offset_hz: offset_hz, ..Link::default() };
            (snr_db, Trial { signal, link, slots, seed: 1 }.run().erasure_rate())
        });
        Curve { channel, model, offset_hz, ten_percent_db: Trial::ten_percent_db(&points), points }
    };
    let [usual, far] = OFFSETS_HZ;
    let still = ("static", Fading::Static);
    let cases =
        [(still, usual), (still, far), (("TU50", Fading::Tu50), usual), (("HT200", Fading::Ht200), usual)];
    let [half, full] = [&LIMITS[0], &LIMITS[1]]
        .map(|channel| cases.map(|(model, offset_hz)| curve(channel, model, offset_hz)));
    let loss = |curves: &[Curve]| Some(curves[1].ten_percent_db? - curves[0].ten_percent_db?);

    let tests: Vec<_> = LIMITS
        .iter()
        .flat_map(|limits| {
            conditions().into_iter().zip([0, 1, 2, 3, 4, 3, 4]).map(move |case| (limits, case))
        })
        .collect();
    let class_a =
        in_parallel(&tests, threads, |&(&(channel, signal, limits), ((condition, link), column))| {
            let errors = Trial { signal, link, slots: 2 * slots, seed: 2 }.run();
            let percent = 100.0
                * if let Signal::Traffic(_) = signal {
                    errors.bit_error_rate()
                } else {
                    errors.erasure_rate()
                };
            Limit {
                channel,
                condition,
                percent,
                limit_percent: limits[column],
                met: percent <= limits[column],
            }
        });
    Sensitivity {
        sch_f_10pct_db: full[0].ten_percent_db,
        sch_hu_10pct_db: half[0].ten_percent_db,
        loss_at_1khz_db: loss(&full).zip(loss(&half)).map(|(a, b)| a.max(b)),
        blocks_per_point: slots,
        curves: full.into_iter().chain(half).collect(),
        class_a,
    }
}

#[derive(Serialize)]
pub struct FalseAccepts {
    pub channel: &'static str,
    pub input: &'static str,
    pub slots: u64,
    pub erased: u64,
    /// Signalling that had not been sent, or any traffic reported in noise.
    pub accepted: u64,
}

pub fn false_accepts(effort: Effort, threads: usize) -> Vec<FalseAccepts> {
    type Input = (&'static str, f32, Fading, u64, fn(&Trial) -> Errors);
    let noise: Input = ("noise", 0.0, Fading::Static, SlotTime::slots(3600.0), Trial::run_on_noise);
    let signals: [Input; 3] = [
        ("static, 4 dB", 4.0, Fading::Static, 300_000, Trial::run),
        ("TU50, 10 dB", 10.0, Fading::Tu50, 300_000, Trial::run),
        ("another cell, 20 dB", 20.0, Fading::Static, 300_000, Trial::run_from_another_cell),
    ];
    let channels = [
        ("SCH/HU", Signal::SchHu),
        ("SCH/F", Signal::SchF),
        ("TCH/S and STCH", Signal::Traffic(TrafficKind::Speech)),
    ];
    let with_signal =
        signals.into_iter().flat_map(|input| channels[..2].iter().map(move |&channel| (channel, input)));
    let cases: Vec<_> = channels.into_iter().map(|channel| (channel, noise)).chain(with_signal).collect();
    in_parallel(&cases, threads, |&((channel, signal), (input, snr_db, fading, slots, run))| {
        let errors = run(&Trial {
            signal,
            link: Link { snr_db, fading, ..Link::default() },
            slots: effort.of(slots),
            seed: 3,
        });
        let accepted = if let Signal::Traffic(_) = signal { errors.detected } else { errors.false_accepts };
        FalseAccepts { channel, input, slots: errors.blocks, erased: errors.erased, accepted }
    })
}
