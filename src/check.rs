//! `clearway check`: validates a configuration and says what follows from it.

use std::io::{self, Write};
use std::path::PathBuf;

use clearway_air::Provision;
use clearway_bsc::Links;
use clearway_bsc::capture::Capture;
use clearway_sdr_config::{Admit, Cell, Config, Document, Fault, FrequencyPlan};

use crate::Outcome;

/// What a scenario has besides its configuration.
pub const SCENARIO_TABLES: [&str; 4] = ["sim", "handset", "step", "expect"];

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    file: PathBuf,
}

pub fn run(args: Args) -> Outcome {
    let document = Document::load(&args.file)?;
    let config = Config::from_document(&document, "", &SCENARIO_TABLES)?;
    check_echo(&document, &config)?;
    check_capture(&document, &config)?;
    Links::check(&config.link)
        .map_err(|error| document.fault("link", error.to_string(), "correct [link]"))?;
    if let Some(guess) = document.guess() {
        writeln!(io::stderr(), "{}: {guess}; if that is wrong, save it as UTF-8", document.name())?;
    }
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
    writeln!(out, "  Operator    calls and texts from the console come from {}", clearway_cmce::OPERATOR)?;
    Ok(())
}

/// The echo answers in place of whoever else has its number. Out of a range of subscribers it only takes one.
pub fn check_echo(document: &Document, config: &Config) -> Result<(), Fault> {
    let Some(echo) = config.network.echo else { return Ok(()) };
    let owner = if config.is_group(echo) {
        "a group"
    } else if config.subscribers.iter().any(|subscriber| subscriber.ids == echo.into()) {
        "a subscriber"
    } else if echo == clearway_cmce::OPERATOR {
        "the operator"
    } else {
        return Ok(());
    };
    let problem = format!("{echo} is also {owner}, which could then never be called");
    Err(document.fault("network.echo", problem, "give the echo a number of its own"))
}

/// The capture file must not be another kind of file, nor become one of the store's.
pub fn check_capture(document: &Document, config: &Config) -> Result<(), Fault> {
    let Some(pcap) = &config.capture.pcap else { return Ok(()) };
    let fault = |cause: &dyn std::fmt::Display| {
        document.fault(
            "capture.pcap",
            format!("{}: {cause}", pcap.display()),
            "give the capture another name",
        )
    };
    Capture::check_replaceable(pcap).map_err(|error| fault(&error))?;
    let place = |path: &PathBuf| {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?).to_string_lossy().into_owned())
    };
    if let Some((pcap, store)) = place(pcap).zip(config.store.path.as_ref().and_then(place))
        && matches!(pcap.strip_prefix(&store), Some("" | "-wal" | "-shm" | "-journal"))
    {
        return Err(fault(&"it is a file of the store"));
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
