//! `clearway demo`: the story of scenarios/demo.toml on simulated air, narrated, with the console.

mod narrator;
mod stage;

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use clearway_sim::{Scenario, Simulation};

use self::stage::Stage;
use crate::{Failure, Outcome, radios};

const STORY: &str = include_str!("../../scenarios/demo.toml");
const SEED: u64 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// Run flat out, and exit
    #[arg(long)]
    fast: bool,
    /// Only switch the handsets on, and leave the rest to the console
    #[arg(long, conflicts_with = "fast")]
    no_story: bool,
    /// Where the console listens; by default 127.0.0.1:8392, or a free port
    #[arg(long, value_name = "ADDRESS", conflicts_with = "fast")]
    listen: Option<SocketAddr>,
    /// The console's token, which any address but loopback needs
    #[arg(long, env = "CLEARWAY_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

fn scenario(with_story: bool) -> Result<Scenario, Failure> {
    if with_story {
        return Ok(Scenario::parse(STORY)?);
    }
    let mut tables: toml::Table = STORY.parse().map_err(Failure::failed)?;
    tables.retain(|name, _| !["step", "expect"].contains(&name));
    Ok(Scenario::parse(&tables.to_string())?)
}

pub fn run(args: Args) -> Outcome {
    let scenario = scenario(!args.no_story)?;
    let mut simulation = Simulation::new(&scenario, SEED).map_err(Failure::failed)?;
    let mut config = scenario.networks[0].clone();
    (config.console.enabled, config.console.listen, config.console.token) =
        (!args.fast, args.listen, args.token);
    config
        .console
        .validate()
        .map_err(|invalid| Failure::BadInput(miette::Report::msg(format!("--{invalid}"))))?;
    let mut stage = Stage::new(&config, &mut simulation)?;
    let url = stage.url();
    url.iter().try_for_each(|url| writeln!(io::stdout(), "Watch it at {url}"))?;

    let (stop, started) = (radios::stop_flag()?, Instant::now());
    let mut in_story = !args.no_story;
    while !stop.load(Ordering::Relaxed) {
        if in_story && simulation.player().is_finished() {
            // With nobody there to press a button, the end of the story is the end.
            let Some(url) = url.as_ref().filter(|_| stage.is_visited() || io::stdout().is_terminal()) else {
                let verdict = simulation.finish();
                stage.narrator.tell(&simulation.player().drain())?;
                return crate::sim::conclude(&verdict, false);
            };
            writeln!(
                io::stdout(),
                "\nThe story is over. Work the handsets yourself at {url}, or stop with Ctrl-C."
            )?;
            in_story = false;
        }
        stage.step(&mut simulation);
        stage.narrator.tell(&simulation.player().drain())?;
        if !args.fast {
            let due = Duration::from_secs_f64(simulation.player().seconds());
            std::thread::sleep(due.saturating_sub(started.elapsed()));
        }
    }
    Ok(())
}
