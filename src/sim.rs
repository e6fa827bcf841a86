//! `clearway sim`: runs a scenario flat out.

use std::io::{self, Write};

use std::path::PathBuf;

use clearway_air::{CellId, DownlinkSlot, SlotTime, UplinkSlot};
use clearway_bsc::capture::Capture;
use clearway_phy::Sample;
use clearway_radio::SigmfWriter;
use clearway_sdr_config::Fault;
use clearway_sim::{Event, Scenario, SetupError, Simulation, SweepRun, Tap, Verdict};
use indicatif::{ProgressBar, ProgressStyle};

use crate::{Failure, Outcome};

/// A scenario longer than this many seconds gets a progress bar.
const LONG: f64 = 600.0;

#[derive(clap::Args)]
pub struct Args {
    /// The scenario
    file: PathBuf,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// The same seed gives the same events
    #[arg(long, default_value_t = 1, value_name = "N")]
    seed: u64,
    /// Put every step and expectation this many seconds later in the multiframe
    #[arg(long, default_value_t = 0.0, value_name = "SECONDS", value_parser = part_of_multiframe)]
    shift: f64,
    /// Run N times, each with another seed and shift, and name the runs that fail; 18 cover every frame
    #[arg(
        long,
        value_name = "N",
        value_parser = clap::value_parser!(u32).range(1..),
        conflicts_with_all = ["shift", "pcap", "iq"]
    )]
    sweep: Option<u32>,
    /// Save the signalling of every cell as pcapng
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Save the first cell's downlink as OUT.sigmf-meta and OUT.sigmf-data
    #[arg(long, value_name = "OUT")]
    iq: Option<PathBuf>,
    /// Print no events; with --json, only the verdict and the load report
    #[arg(long, short)]
    quiet: bool,
}

fn part_of_multiframe(text: &str) -> Result<f64, String> {
    let multiframe = SlotTime(SlotTime::MULTIFRAME).seconds();
    match text.parse() {
        Ok(seconds) if (0.0..=multiframe).contains(&seconds) => Ok(seconds),
        _ => Err(format!("write seconds from 0 to {multiframe:.2}, the length of a multiframe")),
    }
}

/// The files that a run writes, and the first failure to write one.
#[derive(Default)]
struct Recorder {
    capture: Option<Capture>,
    iq: Option<SigmfWriter>,
    failure: Option<Failure>,
}

impl Recorder {
    fn open(args: &Args, scenario: &Scenario, simulation: &Simulation) -> Result<Self, Failure> {
        let mut recorder = Self::default();
        if let Some(base) = &args.iq {
            let Some(radio) = simulation.radio() else {
                let (file, remedy) = (args.file.display().to_string(), "leave out --iq, or `air` in [sim]");
                return Err(Fault::new(&file, "air made of blocks has no samples to save", remedy).into());
            };
            let mut writer = SigmfWriter::create(base, radio.sample_rate.into(), radio.centre)
                .map_err(Failure::unwritable)?;
            writer.mark_main_carrier(radio.main_carrier).map_err(Failure::failed)?;
            recorder.iq = Some(writer);
        }
        if let Some(path) = &args.pcap {
            let capture =
                recorder.capture.insert(Capture::open(Some(path), None).map_err(Failure::unwritable)?);
            scenario.networks.iter().for_each(|config| capture.add_cells(config, simulation.now(), 0.0));
        }
        Ok(recorder)
    }

    fn note(&mut self, result: Option<Result<(), impl std::fmt::Display>>) {
        if let Some(Err(error)) = result {
            self.failure.get_or_insert(Failure::failed(error));
        }
    }

    fn close(self) -> Outcome {
        self.capture.map(|mut capture| capture.flush()).transpose().map_err(Failure::failed)?;
        self.iq.map(SigmfWriter::finish).transpose().map(drop).map_err(Failure::failed)
    }
}

impl Tap for Recorder {
    fn downlink(&mut self, cell: usize, slot: &mut DownlinkSlot) {
        let result = self.capture.as_mut().map(|capture| capture.downlink(CellId(cell as u16), slot));
        self.note(result);
    }

    fn uplink(&mut self, cell: usize, slot: &mut UplinkSlot) {
        let result = self.capture.as_mut().map(|capture| capture.uplink(CellId(cell as u16), slot));
        self.note(result);
    }

    fn event(&mut self, _: usize, event: &clearway_bsc::Event) {
        // The handsets tell the story; the network's side is for those who ask for it.
        if tracing::enabled!(tracing::Level::INFO) {
            event.log();
        }
    }

    fn samples(&mut self, cell: usize, samples: &[Sample]) {
        let result = self.iq.as_mut().filter(|_| cell == 0).map(|writer| writer.write(samples));
        self.note(result);
    }
}

fn unfit(args: &Args, error: &SetupError) -> Fault {
    let remedy = "change `sample_rate` in [sim], or the carriers";
    Fault::new(args.file.display().to_string(), error.to_string(), remedy)
}

pub fn run(args: Args) -> Outcome {
    let scenario = Scenario::load(&args.file)?;
    match args.sweep {
        Some(runs) => sweep(&args, &scenario, runs),
        None => run_once(&args, &scenario.shifted(args.shift)),
    }
}

/// Prints each run that fails with its complaints; with `--json`, the verdict of every run.
fn sweep(args: &Args, scenario: &Scenario, runs: u32) -> Outcome {
    let progress = ProgressBar::new(runs.into());
    let mut failed = Vec::new();
    for run in SweepRun::all(args.seed).take(runs as usize) {
        let verdict = run.run(scenario).map_err(|error| unfit(args, &error))?;
        progress.suspend(|| print_run(run, &verdict, args.json))?;
        progress.inc(1);
        if !verdict.passed() {
            failed.push(run);
        }
    }
    progress.finish_and_clear();
    match failed.first() {
        None => Ok(writeln!(io::stderr(), "passed (all {runs} runs)")?),
        Some(first) => Err(Failure::failed(format!(
            "{} of {runs} runs failed; repeat the first with `clearway sim {} {first}`",
            failed.len(),
            args.file.display()
        ))),
    }
}

fn print_run(run: SweepRun, verdict: &Verdict, json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        let line = serde_json::json!({
            "seed": run.seed, "shift": run.shift, "passed": verdict.passed(), "verdict": verdict,
        });
        return writeln!(out, "{line}");
    }
    if !verdict.passed() {
        writeln!(out, "failed: {run}")?;
    }
    for breach in &verdict.breaches {
        writeln!(out, "{breach}")?;
    }
    for unmet in &verdict.unmet {
        writeln!(out, "    not met: {unmet}")?;
    }
    Ok(())
}

fn run_once(args: &Args, scenario: &Scenario) -> Outcome {
    let mut simulation = Simulation::new(scenario, args.seed).map_err(|error| unfit(args, &error))?;
    let mut recorder = Recorder::open(args, scenario, &simulation)?;
    let show = |events: Vec<Event>| {
        if args.quiet || events.is_empty() { Ok(()) } else { print_events(&events, args.json) }
    };
    let progress = match args.quiet && scenario.duration() > LONG {
        true => ProgressBar::new(scenario.duration() as u64),
        false => ProgressBar::hidden(),
    };
    progress.set_style(
        ProgressStyle::with_template("{wide_bar} {pos}/{len} s of air, {eta} left")
            .map_err(Failure::failed)?,
    );
    while !simulation.player().is_finished() {
        simulation.step(&mut recorder);
        show(simulation.player().drain())?;
        recorder.failure.take().map_or(Ok(()), Err)?;
        if simulation.now().0.is_multiple_of(1024) {
            progress.set_position(simulation.player().seconds() as u64);
        }
    }
    progress.finish_and_clear();
    let verdict = simulation.finish();
    show(simulation.player().drain())?;
    recorder.close()?;
    if args.quiet && args.json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&verdict).map_err(io::Error::from)?)?;
    }
    conclude(&verdict, false)
}

/// Prints a line for each event on standard output.
pub(crate) fn print_events(events: &[Event], json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    events.iter().try_for_each(|event| match json {
        true => writeln!(out, "{}", serde_json::to_string(event)?),
        false => writeln!(out, "{event}"),
    })
}

/// Says on standard error how the run went. If `lenient`, breaches do not fail it.
pub(crate) fn conclude(verdict: &Verdict, lenient: bool) -> Outcome {
    let mut err = io::stderr().lock();
    if let Some(load) = &verdict.load {
        writeln!(err, "{load}")?;
    }
    for breach in &verdict.breaches {
        writeln!(err, "{breach}")?;
    }
    for unmet in &verdict.unmet {
        writeln!(err, "not met: {unmet}")?;
    }
    let summary = format!(
        "expectations: {}, not met: {}, breaches: {}",
        verdict.expectations,
        verdict.unmet.len(),
        verdict.breach_count
    );
    if verdict.passed() || lenient && verdict.unmet.is_empty() {
        Ok(writeln!(err, "passed ({summary})")?)
    } else {
        Err(Failure::failed(format!("the scenario failed ({summary})")))
    }
}
