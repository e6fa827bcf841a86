//! The report as text.

use std::io::{self, Write};

use super::Report;
use super::receiver::Sensitivity;
use super::station::{Latency, Throughput};

pub fn print(out: &mut impl Write, report: &Report) -> io::Result<()> {
    writeln!(
        out,
        "Clearway {} on {}, {} cores, {}",
        report.version, report.processor, report.cores, report.instruction_set
    )?;
    report.throughput.iter().try_for_each(|part| throughput(out, part))?;
    report.latency.iter().try_for_each(|part| latency(out, part))?;
    report.sensitivity.iter().try_for_each(|part| sensitivity(out, part))?;
    if let Some([near, middle, far]) = report.adjacent_channel_dbc {
        writeln!(out, "\nDownlink power 25, 50 and 75 kHz away: {near:.0}, {middle:.0} and {far:.0} dBc")?;
    }
    if let Some(rows) = &report.false_accepts {
        writeln!(out, "\n{:<40}{:>9}{:>9}{:>10}", "False accepts", "slots", "erased", "accepted")?;
        for row in rows {
            writeln!(
                out,
                "  {:<16}{:<22}{:>9}{:>9}{:>10}",
                row.channel, row.input, row.slots, row.erased, row.accepted
            )?;
        }
    }
    Ok(())
}

fn throughput(out: &mut impl Write, part: &Throughput) -> io::Result<()> {
    writeln!(out, "\nCPU time for a second of air, at 512 kS/s")?;
    writeln!(out, "  {:<38}{:>9.2} ms", "1 idle carrier", part.idle_ms_per_s)?;
    for load in &part.loads {
        writeln!(
            out,
            "  {:<38}{:>9.2} ms",
            format!("{} full, with {} calls", load.carriers, load.calls),
            load.ms_per_s
        )?;
    }
    writeln!(out, "  {:<38}{:>9.2} ms", "each further full carrier", part.ms_per_s_per_carrier)?;
    writeln!(out, "  {:<38}{:>9} (extrapolated)", "full carriers in half of this host", part.max_carriers)?;
    writeln!(out, "  {:<38}{:>9.2} µs", "one SCH/F block, soft bits to CRC", part.sch_f_decode_us)
}

fn latency(out: &mut impl Write, Latency { stepped, real_time }: &Latency) -> io::Result<()> {
    writeln!(out, "\n{:<40}calls   min   p50   p90   p99   max", "Slots from U-SETUP to connection")?;
    for (clock, calls) in [("stepped clock", stepped), ("real time", &real_time.calls)] {
        for (kind, slots) in [("set-up", &calls.setup_slots), ("pre-emption", &calls.preemption_slots)] {
            let columns: String = [slots.min, slots.p50, slots.p90, slots.p99, slots.max]
                .map(|slots| format!("{slots:>6}"))
                .concat();
            writeln!(out, "  {:<38}{:>5}{columns}", format!("{kind}, {clock}"), slots.count)?;
        }
    }
    let margin = real_time.deadline_margin;
    writeln!(
        out,
        "  In real time {} of {} slots were missed, at {:.1} ms of CPU a second.",
        real_time.missed_slots, real_time.slots, real_time.ms_per_s
    )?;
    writeln!(
        out,
        "  Slots were ready {} ms early (median); 99 % by {} ms, all by {} ms.",
        margin.median_ms, margin.p1_ms, margin.least_ms
    )
}

fn sensitivity(out: &mut impl Write, part: &Sensitivity) -> io::Result<()> {
    writeln!(out, "\nUplink Es/N0 at 10 % erasure, {} blocks a point", part.blocks_per_point)?;
    for curve in &part.curves {
        let db = curve.ten_percent_db.map_or("off scale".into(), |db| format!("{db:.1} dB"));
        writeln!(
            out,
            "  {:<38}{db:>12}",
            format!("{}, {}, {} Hz off", curve.channel, curve.model, curve.offset_hz)
        )?;
    }
    write!(out, "\n{:<22}", "Class A, % (limit)")?;
    let channels: Vec<_> = part.class_a.chunk_by(|a, b| a.channel == b.channel).collect();
    channels.iter().try_for_each(|limits| write!(out, "{:>14}", limits[0].channel))?;
    for (row, first) in channels.iter().take(1).flat_map(|limits| limits.iter().enumerate()) {
        write!(out, "\n  {:<20}", first.condition)?;
        for limit in channels.iter().map(|limits| &limits[row]) {
            write!(
                out,
                "{:>14}",
                format!("{}{:.2} ({})", if limit.met { "" } else { "!" }, limit.percent, limit.limit_percent)
            )?;
        }
    }
    match part.class_a.iter().filter(|limit| !limit.met).count() {
        0 => writeln!(out, "\n  Every limit is met."),
        missed => writeln!(out, "\n  {missed} limits, marked !, are missed."),
    }
}
