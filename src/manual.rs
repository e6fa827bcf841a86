//! `clearway manual` and `clearway completions`: help for `man` and for shells, made from the command line's own description.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::CommandFactory;

use crate::{Cli, Failure, Outcome};

#[derive(clap::Args)]
pub struct ManualArgs {
    /// Where to write a page for each command
    folder: PathBuf,
}

#[derive(clap::Args)]
pub struct CompletionArgs {
    shell: clap_complete::Shell,
}

pub fn pages(args: ManualArgs) -> Outcome {
    std::fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.folder))
        .map_err(|error| Failure::failed(format_args!("{}: {error}", args.folder.display())))
}

pub fn completions(args: CompletionArgs) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "clearway", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
