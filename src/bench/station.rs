//! The whole station on its real threads: CPU time, deadlines and the latency of calls.

use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use clearway_air::{Block, ColourCode, LogicalChannel, Mni, SlotTime};
use clearway_bsc::runtime::Margin;
use clearway_phy::SignallingCodec;
use clearway_sim::measure::{Pacing, Rig, RigReport};
use clearway_sim::{Scenario, Seen};
use serde::Serialize;

use super::{Effort, random_bytes};
use crate::Failure;

/// The rate of the other open stations.
const RATE: u32 = 512_000;
/// Seconds allowed for each handset to register, and for each call to be set up.
const REGISTRATION: f64 = 0.3;
const SET_UP: f64 = 0.15;
/// Seconds from one pre-emption to the next. It walks round the multiframe, frame 18 included.
const CYCLE: f64 = 0.79;

/// A scenario of one cell, in which handset `100 + n` talks in group `9000 + n` and `200 + n` listens.
struct Script(String);

impl Script {
    fn new(carriers: u32, groups: u32) -> Self {
        let downlinks: Vec<_> = (0..carriers).map(|i| 438_025_000 + 25_000 * i).collect();
        let mut script = Self(format!(
            "[network]\nmcc = 901\nmnc = 9999\nadmit = 'all'\n\
             [[cell]]\nname = 'bench'\nlocation_area = 1\ncolour_code = 1\ncarriers = {downlinks:?}\nduplex_spacing = '5 MHz'\n"
        ));
        for n in 0..groups {
            script.add(format_args!("[[group]]\nid = {}", 9000 + n));
            for issi in [100 + n, 200 + n] {
                script.add(format_args!("[[handset]]\nissi = {issi}\ngroups = [{}]", 9000 + n));
            }
        }
        script
    }

    fn add(&mut self, table: std::fmt::Arguments<'_>) {
        writeln!(self.0, "{table}").expect("a string takes any text");
    }

    fn call(&mut self, at: f64, n: u32, priority: u8) {
        self.add(format_args!(
            "[[step]]\nat = {at:.3}\nhandset = {}\ndo = 'call'\nto = {}\npriority = {priority}",
            100 + n,
            9000 + n
        ));
    }

    fn run(mut self, duration: f64, pacing: Pacing, measure_from: f64) -> Result<RigReport, Failure> {
        self.add(format_args!("[sim]\nduration = {duration:.3}"));
        Rig { sample_rate: RATE, pacing, measure_from }
            .run(&Scenario::parse(&self.0)?)
            .map_err(Failure::failed)
    }
}

#[derive(Serialize)]
pub struct Load {
    pub carriers: u32,
    pub calls: u32,
    pub ms_per_s: f64,
}

#[derive(Serialize)]
pub struct Throughput {
    pub sch_f_decode_us: f64,
    pub idle_ms_per_s: f64,
    pub loaded_16_ms_per_s: f64,
    /// What one more full carrier costs.
    pub ms_per_s_per_carrier: f64,
    /// Extrapolated: radios of 16 full carriers each, in half of the host's CPU time.
    pub max_carriers: u64,
    pub loads: Vec<Load>,
}

/// Soft bits in, checked block out; the median of many batches.
fn decode_us(effort: Effort) -> Result<f64, Failure> {
    let codec = SignallingCodec::new(
        LogicalChannel::SchF,
        ColourCode { mni: Mni { mcc: 901, mnc: 9999 }, colour: 1 },
    );
    let mut random = random_bytes();
    let mut blocks = Vec::new();
    for _ in 0..256 {
        let block = Block::from_bytes(&[(); 34].map(|()| random()), LogicalChannel::SchF.bits())
            .map_err(Failure::failed)?;
        // A soft bit in twenty has the wrong sign.
        let soft: Vec<i8> = codec
            .encode(&block)
            .iter()
            .map(|&bit| (1 - 2 * bit as i8) * ((random() % 40) as i8 - 2))
            .collect();
        blocks.push((block, soft));
    }
    let mut batches = Vec::new();
    for _ in 0..effort.of(400) {
        let start = Instant::now();
        let right =
            blocks.iter().filter(|(block, soft)| codec.decode(black_box(soft)) == Some(*block)).count();
        batches.push(start.elapsed().as_secs_f64() * 1e6 / blocks.len() as f64);
        if right < blocks.len() * 9 / 10 {
            return Err(Failure::failed("the decoder failed its benchmark's blocks"));
        }
    }
    Ok(Percentiles::of(batches).p50)
}

/// Every traffic slot has a talker and a listener, and the figure counts only if all were heard.
fn loaded(carriers: u32, seconds: f64) -> Result<Load, Failure> {
    let calls = 4 * carriers - 1;
    let mut script = Script::new(carriers, calls);
    let registered = 3.0 + 2.0 * REGISTRATION * f64::from(calls);
    (0..calls).for_each(|n| script.call(registered + SET_UP * f64::from(n), n, 5));
    let from = registered + SET_UP * f64::from(calls) + 1.0;
    let report = script.run(from + seconds, Pacing::FlatOut, from)?;
    let throughout = |event: &&clearway_sim::Event| matches!(event.seen, Seen::Heard { start, .. } if start < from && event.t > from + seconds - 0.3);
    let heard = report.events.iter().filter(throughout).count();
    if heard != calls as usize {
        return Err(Failure::failed(format!(
            "only {heard} of {calls} calls were heard on {carriers} carriers"
        )));
    }
    Ok(Load { carriers, calls, ms_per_s: report.cpu_ms_per_s })
}

pub fn throughput(effort: Effort, cores: usize) -> Result<Throughput, Failure> {
    let idle = Script::new(1, 0).run(1.0 + effort.of(100) as f64, Pacing::FlatOut, 1.0)?.cpu_ms_per_s;
    let seconds = effort.of(15).min(40) as f64;
    let loads =
        [1, 4, 16].into_iter().map(|carriers| loaded(carriers, seconds)).collect::<Result<Vec<_>, _>>()?;
    let (one, sixteen) = (loads[0].ms_per_s, loads[2].ms_per_s);
    Ok(Throughput {
        sch_f_decode_us: decode_us(effort)?,
        idle_ms_per_s: idle,
        loaded_16_ms_per_s: sixteen,
        ms_per_s_per_carrier: (sixteen - one) / 15.0,
        max_carriers: (16.0 * 500.0 * cores as f64 / sixteen) as u64,
        loads,
    })
}

#[derive(Serialize, Default)]
pub struct Percentiles {
    pub count: usize,
    pub min: f64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

impl Percentiles {
    fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let at = |share: f64| {
            values
                .get(((share * values.len() as f64).ceil() as usize).saturating_sub(1))
                .copied()
                .unwrap_or(f64::NAN)
        };
        Self { count: values.len(), min: at(0.0), p50: at(0.5), p90: at(0.9), p99: at(0.99), max: at(1.0) }
    }
}

/// Slots from the start of U-SETUP to the end of the slot that connects the call.
#[derive(Serialize)]
pub struct CallLatency {
    pub setup_slots: Percentiles,
    pub preemption_slots: Percentiles,
}

#[derive(Serialize)]
pub struct RealTime {
    #[serde(flatten)]
    pub calls: CallLatency,
    pub slots: u64,
    pub missed_slots: u64,
    pub deadline_margin: Margin,
    pub ms_per_s: f64,
}

#[derive(Serialize)]
pub struct Latency {
    /// On a clock that waits for the station, and so over many more calls.
    #[serde(flatten)]
    pub stepped: CallLatency,
    pub real_time: RealTime,
}

/// Two calls stay up. A third fills the cell, an emergency takes its channel and ends, and so on.
fn cycles(count: u64, pacing: Pacing) -> Result<(CallLatency, RigReport), Failure> {
    const START: f64 = 4.0;
    let mut script = Script::new(1, 4);
    script.0 = script.0.replace("[[cell]]", "hang_time = 3600\n[[cell]]");
    for n in 0..2 {
        script.call(START - 0.8 + 0.2 * f64::from(n), n, 9);
        script.add(format_args!("[[step]]\nat = {}\nhandset = {}\ndo = 'release'", START - 0.2, 100 + n));
    }
    for at in (0..count).map(|cycle| START + 2.0 * CYCLE * cycle as f64) {
        script.call(at, 2, 1);
        script.call(at + 0.5 * CYCLE, 3, 15);
        script.add(format_args!("[[step]]\nat = {:.3}\nhandset = 103\ndo = 'hang_up'", at + CYCLE));
    }
    let report = script.run(START + 2.0 * CYCLE * count as f64, pacing, START)?;
    let slots = |issi: u32| {
        let mut sent = None;
        let connections = report.events.iter().filter(|event| event.handset.0 == issi).filter_map(|event| {
            match event.seen {
                Seen::SetupSent { .. } => sent.replace(event.t).and(None),
                Seen::Connected { .. } => Some(((event.t - sent.take()?) / SlotTime::SECONDS).round()),
                _ => None,
            }
        });
        Percentiles::of(connections.collect())
    };
    Ok((CallLatency { setup_slots: slots(102), preemption_slots: slots(103) }, report))
}

pub fn latency(effort: Effort) -> Result<Latency, Failure> {
    let (stepped, _) = cycles(effort.of(100), Pacing::FlatOut)?;
    let (calls, RigReport { radio, cpu_ms_per_s, .. }) = cycles(effort.of(5), Pacing::RealTime)?;
    let counters = radio.counters;
    let missed_slots = counters.missed_slots();
    Ok(Latency {
        stepped,
        real_time: RealTime {
            calls,
            slots: counters.slots,
            missed_slots,
            deadline_margin: radio.margin,
            ms_per_s: cpu_ms_per_s,
        },
    })
}
