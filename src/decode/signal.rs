//! Inputs that are a signal: samples, or hard bits.

use std::io::{Read, Write};

use clearway_bsc::capture::{Burst, Origin};
use clearway_phy::{BitMonitor, Monitor, MonitoredSlot, Sample};
use clearway_radio::Recording;
use clearway_sdr_config::Fault;
use serde_json::Map;

use super::{Args, Report, open, progress, unreadable};
use crate::{Failure, Outcome};

const CHUNK: usize = 1 << 15;

pub fn decode_bits(args: &Args) -> Outcome {
    let (mut file, len) = open(&args.file)?;
    let mut report = args.report(progress(len))?;
    let (mut monitor, mut chunk, mut slots) = (BitMonitor::new(), vec![0; CHUNK], Vec::new());
    loop {
        let count = file.read(&mut chunk).map_err(|error| unreadable(&args.file, &error))?;
        if count == 0 {
            return finish(args, report);
        }
        if let Some(at) = chunk[..count].iter().position(|&byte| byte > 1) {
            let problem =
                format!("byte {} is {}, which is no bit", report.progress.position() + at as u64, chunk[at]);
            return Err(Fault::new(
                args.file.display(),
                problem,
                "write one byte for each bit, of value 0 or 1",
            )
            .into());
        }
        monitor.push(&chunk[..count], |slot| slots.push(slot));
        print(&mut report, &mut slots, count)?;
    }
}

pub fn decode_samples(args: &Args) -> Outcome {
    let bad = |error: &dyn std::fmt::Display| Failure::BadInput(miette::Report::msg(error.to_string()));
    let mut recording = Recording::open(&args.file).map_err(|error| bad(&error))?;
    let offset = match (args.carrier, recording.frequency()) {
        (Some(carrier), Some(centre)) => Some(carrier.0 as f64 - centre),
        (Some(_), None) => {
            let problem = "does not say what frequency it was tuned to";
            return Err(Fault::new(args.file.display(), problem, "leave out --carrier").into());
        }
        (None, _) => recording.carrier_offset(),
    };
    let mut monitor = Monitor::new(recording.sample_rate(), offset)
        .map_err(|error| bad(&format_args!("{}: {error}", args.file.display())))?;
    let mut report = args.report(progress(recording.len()))?;
    let (mut chunk, mut slots) = (vec![Sample::default(); CHUNK], Vec::new());
    while let count @ 1.. = recording.read(&mut chunk).map_err(|error| bad(&error))? {
        monitor.push(&chunk[..count], |slot| slots.push(slot));
        print(&mut report, &mut slots, count)?;
    }
    monitor.finish(|slot| slots.push(slot));
    print(&mut report, &mut slots, 0)?;
    finish(args, report)
}

fn print(report: &mut Report, slots: &mut Vec<MonitoredSlot>, consumed: usize) -> Outcome {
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

fn finish(args: &Args, mut report: Report) -> Outcome {
    report.finish()?;
    if report.good == 0 {
        return Err(Failure::failed(format_args!(
            "{}: no TETRA downlink was found; check that it holds a main carrier, and its sample rate",
            args.file.display()
        )));
    }
    Ok(writeln!(std::io::stderr(), "{} good blocks, {} with a bad CRC", report.good, report.bad)?)
}
