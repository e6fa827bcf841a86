//! `clearway init`: a configuration to start from.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use clearway_sdr_config::{Config, Document, Fault, Hertz, Template, convert};

use crate::Outcome;

#[derive(clap::Args)]
pub struct Args {
    /// Convert this configuration of BlueStation or FlowStation
    #[arg(long, value_name = "FILE", conflicts_with = "carrier")]
    from: Option<PathBuf>,
    /// A downlink that you may transmit on, such as 438.025MHz; repeat it for more carriers
    #[arg(long, value_name = "FREQUENCY", requires = "duplex_spacing")]
    carrier: Vec<Hertz>,
    /// How far the uplink lies below, such as 10MHz
    #[arg(long, value_name = "FREQUENCY", requires = "carrier")]
    duplex_spacing: Option<Hertz>,
    /// The index, 0 to 7, under which handsets know a spacing that the standard lacks
    #[arg(long, value_name = "INDEX", requires = "carrier")]
    duplex_field: Option<u8>,
    /// The radio, such as driver=lime
    #[arg(long, requires = "carrier")]
    device: Option<String>,
    /// Write to this file, which must not exist, instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let (text, notes) = match &args.from {
        Some(path) => {
            convert(&Document::load(path)?).map(|conversion| (conversion.text, conversion.notes))?
        }
        None => (fresh(&args)?, Vec::new()),
    };
    match &args.output {
        Some(path) => {
            File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes())).map_err(|error| {
                Fault::new(
                    path.display(),
                    format!("cannot be created: {error}"),
                    "name a new file in a folder that exists",
                )
            })?
        }
        None => io::stdout().write_all(text.as_bytes())?,
    }
    if !notes.is_empty() {
        writeln!(io::stderr(), "Not carried over:\n  {}", notes.join("\n  "))?;
    }
    Ok(())
}

fn fresh(args: &Args) -> Result<String, Fault> {
    let mut template = Template::default();
    if let Some(spacing) = args.duplex_spacing {
        template.set_carriers(&args.carrier, spacing);
    }
    if let Some(field) = args.duplex_field {
        template.set_duplex_field(field);
    }
    if let Some(device) = &args.device {
        template.set_device(device);
    }
    let text = template.text();
    Config::parse(&text).map(|_| text).map_err(|fault| {
        Fault::new(fault.key(), fault.problem(), fault.remedy().replace("`duplex_field`", "--duplex-field"))
    })
}
