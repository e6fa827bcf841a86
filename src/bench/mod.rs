//! `clearway bench`: throughput, latency and sensitivity on this host.

mod plot;
mod receiver;
mod station;
mod table;
mod transmitter;

use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::{Failure, Outcome};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    /// CPU time of the decoder and of the whole station
    Throughput,
    /// Call set-up, pre-emption and slot deadlines, through the real threads
    Latency,
    /// Erasure curves, the limits of a class A base station, and adjacent channel power
    Sensitivity,
    /// An hour of noise and many failed blocks; it takes minutes, and runs only if named
    FalseAccepts,
}

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
    /// Save plots as SVG files in this folder
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
    /// Measure only these parts
    #[arg(long, value_enum, value_delimiter = ',', value_name = "PART")]
    only: Vec<Part>,
    /// Multiply the number of blocks, calls and seconds: more for steadier figures, less for speed
    #[arg(long, default_value_t = 1.0, value_parser = parse_effort, value_name = "FACTOR")]
    effort: f64,
}

fn parse_effort(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|effort| (0.01..=100.0).contains(effort))
        .ok_or("write a number from 0.01 to 100".into())
}

/// How much to measure.
#[derive(Clone, Copy)]
struct Effort(f64);

impl Effort {
    fn of(self, usual: u64) -> u64 {
        (usual as f64 * self.0).ceil() as u64
    }
}

#[derive(Serialize)]
struct Report {
    version: &'static str,
    processor: String,
    cores: usize,
    instruction_set: &'static str,
    #[serde(flatten)]
    throughput: Option<station::Throughput>,
    #[serde(flatten)]
    latency: Option<station::Latency>,
    #[serde(flatten)]
    sensitivity: Option<receiver::Sensitivity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    adjacent_channel_dbc: Option<[f64; 3]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    false_accepts: Option<Vec<receiver::FalseAccepts>>,
}

/// The same bytes in every run.
fn random_bytes() -> impl FnMut() -> u8 {
    let mut state = 1_u32;
    move || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 24) as u8
    }
}

fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let line = info.lines().find(|line| line.starts_with("model name") || line.starts_with("Model"));
    line.and_then(|line| line.split_once(':')).map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into()
}

pub fn run(args: Args) -> Outcome {
    let cannot_plot = |error: &dyn std::fmt::Display| {
        Failure::failed(format!("cannot save the plots: {error}; choose another --plots"))
    };
    args.plots.iter().try_for_each(std::fs::create_dir_all).map_err(|error| cannot_plot(&error))?;
    let (effort, cores) = (Effort(args.effort), std::thread::available_parallelism().map_or(1, usize::from));
    let parts = if args.only.is_empty() {
        vec![Part::Throughput, Part::Latency, Part::Sensitivity]
    } else {
        args.only
    };
    let progress = ProgressBar::new(parts.len() as u64);
    progress
        .set_style(ProgressStyle::with_template("[{pos}/{len}] measuring {msg}").map_err(Failure::failed)?);
    let begin = |part: Part, name: &'static str| {
        parts.contains(&part).then(|| {
            progress.set_message(name);
            progress.inc(1);
        })
    };
    let report = Report {
        version: env!("CARGO_PKG_VERSION"),
        processor: processor(),
        cores,
        instruction_set: clearway_phy::instruction_set(),
        throughput: begin(Part::Throughput, "throughput")
            .map(|()| station::throughput(effort, cores))
            .transpose()?,
        latency: begin(Part::Latency, "latency, in real time")
            .map(|()| station::latency(effort))
            .transpose()?,
        sensitivity: begin(Part::Sensitivity, "sensitivity").map(|()| receiver::sensitivity(effort, cores)),
        adjacent_channel_dbc: parts
            .contains(&Part::Sensitivity)
            .then(transmitter::adjacent_channel_dbc)
            .transpose()?,
        false_accepts: begin(Part::FalseAccepts, "false accepts")
            .map(|()| receiver::false_accepts(effort, cores)),
    };
    progress.finish_and_clear();
    let out = &mut io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string(&report).map_err(io::Error::from)?)?;
    } else {
        table::print(out, &report)?;
    }
    args.plots.map_or(Ok(()), |folder| plot::save(&folder, &report).map_err(|error| cannot_plot(&error)))
}
