//! `clearway site`: runs one cell beside its radio, for a controller on another machine.

use std::path::PathBuf;

use clearway_air::CellId;
use clearway_bsc::Site;
use clearway_sdr_config::{Config, Document};

use crate::{Outcome, radios};

#[derive(clap::Args)]
pub struct Args {
    /// The network's configuration, with the same cells as the controller's
    file: PathBuf,
    /// The cell to run; needed if more than one has `remote = true`
    #[arg(long, value_name = "NAME")]
    cell: Option<String>,
}

pub fn run(args: Args) -> Outcome {
    let document = Document::load(&args.file)?;
    let config = Config::from_document(&document, "", &[])?;
    crate::check::check_capture(&document, &config)?;
    let remote: Vec<_> = (0..).map(CellId).zip(&config.cells).filter(|(_, cell)| cell.remote).collect();
    let names = remote.iter().map(|(_, cell)| cell.name.as_str()).collect::<Vec<_>>().join(", ");
    let mut chosen =
        remote.iter().filter(|(_, cell)| args.cell.as_ref().is_none_or(|name| *name == cell.name));
    let (problem, remedy) = match (chosen.next(), chosen.next()) {
        (Some(&(id, cell)), None) if cell.radio.as_ref().is_some_and(|radio| radio.share.is_none()) => {
            let site = Site::connect(&config, id)
                .map_err(|error| document.fault("link", error.to_string(), "correct [link]"))?;
            return radios::operate(&config, &[id], |_| site);
        }
        (Some((id, _)), None) => {
            let remedy = "add [cell.radio] with device = \"driver=...\" as `clearway devices` shows it";
            return Err(document
                .fault(&format!("cell[{id}]"), "a site needs a radio of its own", remedy)
                .into());
        }
        _ if remote.is_empty() => {
            ("no cell is remote", "set remote = true in the cell that this machine runs".into())
        }
        (None, _) => ("no remote cell has that name", format!("give --cell one of {names}")),
        (Some(_), Some(_)) => ("several cells are remote", format!("give --cell one of {names}")),
    };
    Err(document.fault("cell", problem, remedy).into())
}
