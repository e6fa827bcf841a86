//! `clearway devices`: lists the radios, and whether each can run a cell.

use crate::Outcome;

#[derive(clap::Args)]
pub struct Args {
    /// SoapySDR device arguments that narrow the search, such as driver=lime
    #[arg(default_value = "", hide_default_value = true)]
    filter: String,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

#[cfg(feature = "soapy")]
pub fn run(args: Args) -> Outcome {
    use std::io::{self, Write};

    crate::radios::load_drivers([args.filter.as_str()].into_iter())?;
    let found = clearway_radio::soapy::list(&args.filter).map_err(crate::Failure::failed)?;
    let out = &mut io::stdout().lock();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&found).map_err(io::Error::from)?)?);
    }
    if found.is_empty() {
        writeln!(
            out,
            "No radio was found. Check its cable, that this user may open it, and that its SoapySDR"
        )?;
        writeln!(out, "module is installed (on Debian, soapysdr-module-uhd or soapysdr-module-lms7).")?;
    }
    for radio in found {
        writeln!(out, "{}\n  device = {:?}", radio.label, radio.device)?;
        match radio.refusal {
            Some(reason) => writeln!(out, "  cannot run a cell: {reason}")?,
            None => {
                writeln!(out, "  can run a cell, with the profile \"{}\"", radio.profile.unwrap_or_default())?
            }
        }
    }
    Ok(())
}

#[cfg(not(feature = "soapy"))]
pub fn run(_: Args) -> Outcome {
    Err(crate::radios::without_soapy())
}
