//! `clearway demo`: the story of scenarios/demo.toml on simulated air, narrated.

mod narrator;

use std::time::{Duration, Instant};

use clearway_sim::{Scenario, Simulation};

use self::narrator::Narrator;
use crate::{Failure, Outcome};

const STORY: &str = include_str!("../../scenarios/demo.toml");
const SEED: u64 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// Run flat out, and exit
    #[arg(long)]
    fast: bool,
}

pub fn run(args: Args) -> Outcome {
    let scenario = Scenario::parse(STORY)?;
    let mut simulation = Simulation::new(&scenario, SEED).map_err(Failure::failed)?;
    let mut narrator = Narrator::new(&scenario.networks[0]);
    let started = Instant::now();
    while !simulation.player().is_finished() {
        simulation.step(&mut narrator);
        narrator.tell(&simulation.player().drain())?;
        if !args.fast {
            let due = Duration::from_secs_f64(simulation.player().seconds());
            std::thread::sleep(due.saturating_sub(started.elapsed()));
        }
    }
    let verdict = simulation.finish();
    narrator.tell(&simulation.player().drain())?;
    crate::sim::conclude(&verdict, false)
}
