//! Undoes what cheap receivers do to a recording: a DC spur, a mirrored spectrum, a tuner that is off.

use clearway_bsc::capture::{Burst, Content, Dissector};
use clearway_phy::{Monitor, MonitoredSlot, Sample};

use super::signal::{CHUNK, bad, open};
use super::{Args, progress};
use crate::Failure;

/// A monitor pulls in a carrier from this far.
const PULL_IN_HZ: f64 = 4_000.0;
/// Where else the carrier is sought. With the pull-in they reach 25 ppm at 870 MHz, but not the next channel.
const DETUNINGS_HZ: [f64; 7] = [0.0, 6e3, -6e3, 12e3, -12e3, 18e3, -18e3];
const CHANNEL_HZ: f64 = 25_000.0;
/// Two multiframes, in which every downlink sends its BSCH and its SYSINFO (9.5.2).
const TRIAL_SECONDS: f64 = 2.1;

/// Subtracts the mean of the last half second: a notch too narrow to harm a carrier that lies on it.
pub struct SpurFilter {
    memory: f32,
    seen: f32,
    spur: Sample,
    spur_energy: f64,
    energy: f64,
}

impl SpurFilter {
    pub fn new(rate: f64) -> Self {
        Self { memory: rate as f32 / 2.0, seen: 0.0, spur: Sample::ZERO, spur_energy: 0.0, energy: 0.0 }
    }

    pub fn remove(&mut self, samples: &mut [Sample]) {
        let count = samples.len() as f32;
        let (mut re, mut im, mut energy) = (0.0, 0.0, 0.0);
        for sample in &*samples {
            re += sample.re;
            im += sample.im;
            energy += sample.re * sample.re + sample.im * sample.im;
        }
        // Digital silence has no spur, and samples that are not finite say nothing of it.
        if !energy.is_normal() {
            return;
        }
        self.seen = (self.seen + count).min(self.memory).max(count);
        self.spur += (Sample::new(re, im) / count - self.spur) * (count / self.seen);
        self.energy += f64::from(energy);
        self.spur_energy += f64::from(self.spur.norm_sqr() * count);
        for sample in samples {
            sample.re -= self.spur.re;
            sample.im -= self.spur.im;
        }
    }

    /// The spur's share of the power, if it is enough to have spoilt reception.
    pub fn notable_db(&self) -> Option<f64> {
        Some(10.0 * (self.spur_energy / self.energy).log10()).filter(|&db| db > -20.0)
    }
}

/// One way to read the samples.
#[derive(Clone, Copy)]
pub struct Tuning {
    /// I and Q are swapped, or one of them is inverted.
    mirrored: bool,
    /// `None` for the strongest main carrier.
    offset_hz: Option<f64>,
}

pub struct Receiver {
    tuning: Tuning,
    monitor: Monitor,
    mirror: Vec<Sample>,
}

impl Receiver {
    pub fn new(args: &Args, rate: f64, tuning: Tuning) -> Result<Self, Failure> {
        let monitor = Monitor::new(rate, tuning.offset_hz)
            .map_err(|error| bad(format_args!("{}: {error}", args.file.display())))?;
        Ok(Self { tuning, monitor, mirror: Vec::new() })
    }

    pub fn push(&mut self, samples: &[Sample], slots: &mut Vec<MonitoredSlot>) {
        if self.tuning.mirrored {
            self.mirror.clear();
            self.mirror.extend(samples.iter().map(Sample::conj));
        }
        let samples = if self.tuning.mirrored { &self.mirror } else { samples };
        self.monitor.push(samples, |slot| slots.push(slot));
    }

    pub fn finish(&mut self, slots: &mut Vec<MonitoredSlot>) {
        self.monitor.finish(|slot| slots.push(slot));
    }
}

/// What a tuning has found.
#[derive(Clone, Copy)]
struct Find {
    tuning: Tuning,
    offset_hz: f64,
    /// The number of the main carrier, from SYSINFO.
    main_carrier: Option<u64>,
}

fn main_carrier(slot: &MonitoredSlot) -> Option<u64> {
    let burst = Burst::heard(&slot.reception, slot.traffic);
    burst.blocks.iter().find_map(|content| {
        let Content::Signalling(channel, Some(block)) = content else { return None };
        let dissection = Dissector::default().block(burst.direction, 0, *channel, block);
        dissection.pdus.first()?.fields.get("main_carrier")?.as_u64()
    })
}

/// Runs `receivers` side by side for at most `seconds`, and no longer than a trial after the first find.
fn trial(args: &Args, mut receivers: Vec<Receiver>, mut seconds: f64) -> Result<Vec<Find>, Failure> {
    let mut recording = open(args)?;
    let (rate, progress) = (recording.sample_rate(), progress(recording.len()));
    let (mut spur, mut chunk, mut slots) = (SpurFilter::new(rate), vec![Sample::ZERO; CHUNK], Vec::new());
    let mut finds: Vec<Option<Find>> = vec![None; receivers.len()];
    let is_settled = |find: &Option<Find>| {
        find.is_some_and(|find| find.main_carrier.is_some() || find.tuning.offset_hz.is_none())
    };
    let mut now = 0.0;
    while now < seconds && !finds.iter().all(is_settled) {
        let count = recording.read(&mut chunk).map_err(bad)?;
        spur.remove(&mut chunk[..count]);
        for (receiver, find) in receivers.iter_mut().zip(&mut finds) {
            if count == 0 {
                receiver.finish(&mut slots);
            } else {
                receiver.push(&chunk[..count], &mut slots);
            }
            if !slots.is_empty() {
                let offset_hz = receiver.monitor.offset_hz().or(receiver.tuning.offset_hz).unwrap_or(0.0);
                let find =
                    find.get_or_insert(Find { tuning: receiver.tuning, offset_hz, main_carrier: None });
                find.main_carrier = find.main_carrier.or_else(|| slots.iter().find_map(main_carrier));
                seconds = seconds.min(now + TRIAL_SECONDS);
                slots.clear();
            }
        }
        now = if count == 0 { f64::INFINITY } else { now + count as f64 / rate };
        progress.inc(count as u64);
    }
    progress.finish_and_clear();
    Ok(finds.into_iter().flatten().collect())
}

/// How to read the recording so that a downlink is heard, near `offset_hz` if that is given. It tells
/// the user what that corrects.
pub fn search(args: &Args, offset_hz: Option<f64>) -> Result<Option<Tuning>, Failure> {
    let recording = open(args)?;
    let rate = recording.sample_rate();
    let wanted_hz = offset_hz.zip(recording.frequency()).map(|(offset, centre)| centre + offset);
    // A carrier's number counts channels from the start of its band, and its offset is up to half of one (21.4.4.1).
    let names_another = |find: &Find| {
        let distance = |(number, hz): (u64, f64)| (number as f64 * CHANNEL_HZ - hz % 100e6).abs();
        find.main_carrier.zip(wanted_hz).map(distance).is_some_and(|hz| hz > CHANNEL_HZ / 2.0)
    };
    let error_hz = |find: &Find| offset_hz.map_or(0.0, |offset| find.offset_hz - offset);

    let plain = Tuning { mirrored: false, offset_hz };
    let finds = trial(args, vec![Receiver::new(args, rate, plain)?], TRIAL_SECONDS)?;
    if finds.iter().any(|find| !names_another(find)) {
        return Ok(Some(plain));
    }
    let mut receivers = Vec::new();
    for detuning in if offset_hz.is_some() { &DETUNINGS_HZ[..] } else { &[0.0] } {
        for mirrored in [false, true] {
            let tuning = Tuning { mirrored, offset_hz: offset_hz.map(|offset| offset + detuning) };
            // A detuning may fall outside the recorded band.
            receivers.extend(Receiver::new(args, rate, tuning).ok());
        }
    }
    let mut finds = trial(args, receivers, f64::INFINITY)?;
    // A secondary carrier names another too, but it is not nearer to the next channel than to its own.
    finds.retain(|find| !names_another(find) || error_hz(find).abs() < CHANNEL_HZ / 2.0);
    let rank =
        |find: &&Find| (names_another(find), (error_hz(find).abs() / 1e3) as u32, find.tuning.mirrored);
    let Some(best) = finds.iter().min_by_key(rank) else { return Ok(None) };
    if best.tuning.mirrored {
        args.note("its spectrum is mirrored, as when I and Q are swapped; that is corrected")?;
    }
    if let Some(hz) = wanted_hz.filter(|_| error_hz(best).abs() > PULL_IN_HZ) {
        let (khz, ppm) = (error_hz(best) / 1e3, error_hz(best) / hz * 1e6);
        args.note(format_args!(
            "the carrier lies {khz:+.1} kHz ({ppm:+.0} ppm) from where it should, and is followed there"
        ))?;
    }
    Ok(Some(best.tuning))
}
