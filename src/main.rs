//! The command line: one module for each subcommand, each with an `Args` and a `run`.
//!
//! Results go to standard output, logs and progress to standard error.

mod air;
mod bench;
mod check;
mod ctl;
mod decode;
mod demo;
mod devices;
mod failure;
mod import;
mod init;
mod logging;
mod manual;
mod operator;
mod radios;
mod run;
mod service;
mod sim;
mod site;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::failure::{Failure, Outcome};

const EXIT_STATUS: &str =
    "The exit status is 0 for success, 1 for a failed run or expectation, and 2 for bad input.
Transmitting needs a licence or a shielded set-up.";

#[derive(Parser)]
#[command(version, about, after_long_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How much to log: off, error, warn, info, debug or trace
    #[arg(long, global = true, env = "CLEARWAY_LOG", value_name = "LEVEL")]
    log: Option<tracing::level_filters::LevelFilter>,
}

#[derive(Subcommand)]
enum Command {
    /// Validate a configuration; print its frequency plan and what to program into a handset
    Check(check::Args),
    /// Watch priority calls queue, warn and pre-empt, on simulated air
    Demo(demo::Args),
    /// Run a scenario on simulated air, flat out
    Sim(sim::Args),
    /// Run one cell beside its radio, for a controller on another machine
    Site(site::Args),
    /// Write a commented configuration, or convert one from BlueStation or FlowStation
    Init(init::Args),
    /// Turn a spreadsheet of subscribers and groups (CSV) into configuration
    Import(import::Args),
    /// Run the network on its radios
    Run(run::Args),
    /// List the radios, and whether each can run a cell
    Devices(devices::Args),
    /// Play a scenario's handsets to any program that opens the virtual radio
    Air(air::Args),
    /// Decode a recorded downlink: SigMF, WAV, hard bits or blocks
    Decode(decode::Args),
    /// Measure throughput, latency and sensitivity on this host
    Bench(bench::Args),
    /// Watch and work a running station through its control API
    Ctl(ctl::Args),
    /// Print a completion script for a shell
    Completions(manual::CompletionArgs),
    /// Write the manual pages
    Manual(manual::ManualArgs),
}

impl Command {
    fn run(self) -> Outcome {
        match self {
            Self::Check(args) => check::run(args),
            Self::Demo(args) => demo::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Site(args) => site::run(args),
            Self::Init(args) => init::run(args),
            Self::Import(args) => import::run(args),
            Self::Devices(args) => devices::run(args),
            Self::Air(args) => air::run(args),
            Self::Run(args) => run::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Decode(args) => decode::run(args),
            Self::Ctl(args) => ctl::run(args),
            Self::Completions(args) => manual::completions(args),
            Self::Manual(args) => manual::pages(args),
        }
    }

    /// A station logs what it does. The other commands have a result to show, and log only trouble.
    fn default_log_level(matches: &clap::ArgMatches) -> tracing::Level {
        match matches.subcommand_name() {
            Some("run" | "site" | "air") => tracing::Level::INFO,
            _ => tracing::Level::WARN,
        }
    }
}

fn main() -> ExitCode {
    let matches = <Cli as clap::CommandFactory>::command().get_matches();
    let cli = <Cli as clap::FromArgMatches>::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let log = logging::start(cli.log.unwrap_or(Command::default_log_level(&matches).into()));
    let outcome = cli.command.run();
    log.finish();
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
