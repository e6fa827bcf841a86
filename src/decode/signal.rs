//! Input that is samples, and what all signals have in common.

use std::io::Write;

use clearway_bsc::capture::{Burst, Origin};
use clearway_phy::{MonitoredSlot, Sample};
use clearway_radio::Recording;
use clearway_sdr_config::Fault;
use serde_json::Map;

use super::receiver::{self, Receiver, SpurFilter};
use super::{Args, Report, progress};
use crate::{Failure, Outcome};

pub const CHUNK: usize = 1 << 15;

pub fn bad(error: impl std::fmt::Display) -> Failure {
    Failure::BadInput(miette::Report::msg(error.to_string()))
}

pub fn open(args: &Args) -> Result<Recording, Failure> {
    Recording::open(&args.file).map_err(bad)
}

pub fn decode_samples(args: &Args) -> Outcome {
    let mut recording = open(args)?;
    for note in recording.notes() {
        args.note(note)?;
    }
    let offset = match (args.carrier, recording.frequency()) {
        (Some(carrier), Some(centre)) => Some(carrier.0 as f64 - centre),
        (Some(_), None) => {
            let problem = "does not say what frequency it was tuned to";
            return Err(Fault::new(args.file.display(), problem, "leave out --carrier").into());
        }
        (None, _) => recording.carrier_offset(),
    };
    let Some(tuning) = receiver::search(args, offset)? else { return Err(no_downlink(args)) };
    let mut receiver = Receiver::new(args, recording.sample_rate(), tuning)?;
    let mut spur = SpurFilter::new(recording.sample_rate());
    let mut report = args.report(progress(recording.len()))?;
    let (mut chunk, mut slots) = (vec![Sample::default(); CHUNK], Vec::new());
    while let count @ 1.. = recording.read(&mut chunk).map_err(bad)? {
        spur.remove(&mut chunk[..count]);
        receiver.push(&chunk[..count], &mut slots);
        print(&mut report, &mut slots, count)?;
    }
    receiver.finish(&mut slots);
    print(&mut report, &mut slots, 0)?;
    report.finish()?;
    if let Some(db) = spur.notable_db() {
        args.note(format_args!("a DC spur with {db:.0} dB of the whole power was removed"))?;
    }
    finish(args, report)
}

pub fn print(report: &mut Report, slots: &mut Vec<MonitoredSlot>, consumed: usize) -> Outcome {
    for slot in slots.drain(..) {
        let mut origin = Origin::default();
        (origin.seconds, origin.time, origin.quality) =
            (slot.seconds, slot.time.unwrap_or_default(), slot.reception.quality);
        let mut place = Map::from_iter([("t".into(), ((slot.seconds * 1e3).round() / 1e3).into())]);
        place.extend(slot.time.map(|time| ("time".into(), time.to_string().into())));
        let burst = Burst::heard(&slot.reception, slot.traffic);
        for content in &burst.blocks {
            report.block(&place, origin, burst.direction, origin.time.timeslot().into(), content)?;
        }
    }
    report.progress.inc(consumed as u64);
    Ok(())
}

fn no_downlink(args: &Args) -> Failure {
    Failure::failed(format_args!(
        "{}: no TETRA downlink was found; check that it holds a main carrier, and its sample rate",
        args.file.display()
    ))
}

pub fn finish(args: &Args, mut report: Report) -> Outcome {
    report.finish()?;
    if report.good == 0 {
        return Err(no_downlink(args));
    }
    Ok(writeln!(std::io::stderr(), "{} good blocks, {} with a bad CRC", report.good, report.bad)?)
}
