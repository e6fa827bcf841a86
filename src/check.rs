//! `clearway check`: validates a configuration and says what follows from it.

use std::io::{self, Write};
use std::path::PathBuf;

use clearway_air::Provision;
use clearway_sdr_config::{Admit, Cell, Config, Document, FrequencyPlan};

use crate::Outcome;

/// What a scenario has besides its configuration.
pub const SCENARIO_TABLES: [&str; 4] = ["sim", "handset", "step", "expect"];

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    file: PathBuf,
}

pub fn run(args: Args) -> Outcome {
    let config = Config::from_document(&Document::load(&args.file)?, "", &SCENARIO_TABLES)?;
    let out = &mut io::stdout().lock();
    let network = &config.network;
    writeln!(out, "The configuration is valid.")?;
    config.cells.iter().try_for_each(|cell| print_cell(out, cell))?;
    writeln!(out, "\nProgram into each handset")?;
    writeln!(out, "  Network     MCC {}, MNC {}; trunked mode", network.mcc, network.mnc)?;
    writeln!(out, "  Security    class 1: no encryption, no authentication")?;
    for Cell { plan, .. } in &config.cells {
        let (main, side) = (plan.main(), if plan.reverse { "reverse" } else { "normal" });
        writeln!(
            out,
            "  Frequency   {} (band {}, carrier {}, offset {:+} kHz), duplex spacing {} at index {}, {side} operation",
            main.downlink,
            main.band,
            main.number,
            main.offset_hz() as f64 / 1e3,
            plan.duplex_spacing,
            plan.duplex_field,
        )?;
    }
    let listed = |provisions| if network.admit == Admit::All { "any".into() } else { summary(provisions) };
    writeln!(out, "  Its ISSI    {}", listed(&config.subscribers))?;
    writeln!(out, "  Groups      {}", listed(&config.groups))?;
    if let Some(echo) = network.echo {
        writeln!(out, "  Echo test   call {echo}")?;
    }
    Ok(())
}

fn print_cell(out: &mut impl Write, cell: &Cell) -> io::Result<()> {
    let plan = &cell.plan;
    writeln!(
        out,
        "\nCell {}: location area {}, colour code {}",
        cell.name, cell.location_area, cell.colour_code
    )?;
    writeln!(out, "  Carrier  Downlink       Uplink         Number  Traffic slots")?;
    for (index, carrier) in plan.carriers.iter().enumerate() {
        let slots = if index == 0 { "2 to 4 (1 is the control channel)" } else { "1 to 4" };
        writeln!(
            out,
            "  {index:<8} {:<14} {:<14} {:<7} {slots}",
            carrier.downlink, carrier.uplink, carrier.number
        )?;
    }
    if FrequencyPlan::standard_spacing(plan.main().band, plan.duplex_field) != Some(plan.duplex_spacing) {
        let (spacing, field) = (plan.duplex_spacing, plan.duplex_field);
        writeln!(out, "  The standard does not list {spacing} at index {field}: each handset's table must.")?;
    }
    match &cell.radio {
        Some(radio) => match &radio.share {
            Some(owner) => writeln!(out, "  Radio: that of cell {owner}"),
            None => writeln!(out, "  Radio: {}", radio.device),
        },
        None if cell.remote => writeln!(out, "  Radio: at its site"),
        None => writeln!(out, "  No [cell.radio]: this cell can be simulated, but not run."),
    }
}

fn summary(provisions: &[Provision]) -> String {
    const SHOWN: usize = 12;
    let mut parts: Vec<String> = provisions.iter().take(SHOWN).map(|entry| entry.ids.to_string()).collect();
    match provisions.len().checked_sub(SHOWN) {
        Some(more @ 1..) => parts.push(format!("and {more} more entries")),
        _ if parts.is_empty() => parts.push("none is listed yet".into()),
        _ => {}
    }
    parts.join(", ")
}
