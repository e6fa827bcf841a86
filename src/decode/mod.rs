//! `clearway decode`: says what is in a recorded downlink. It streams, so any length will do.

mod bits;
mod blocks;
mod receiver;
mod report;
mod signal;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use clearway_radio::Recording;
use clearway_sdr_config::{Fault, Hertz};
use indicatif::{ProgressBar, ProgressStyle};

use crate::Outcome;
use report::Report;

#[derive(clap::Args)]
pub struct Args {
    /// Samples (SigMF, two-channel WAV, GQRX), demodulated bits or symbols, or `.jsonl` (a block per line)
    file: PathBuf,
    /// Print a line of JSON for every block
    #[arg(long)]
    json: bool,
    /// Also print the blocks that only keep the channel alive
    #[arg(long, conflicts_with = "json")]
    all: bool,
    /// Write the blocks to a pcapng file, as GSMTAP
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Send the blocks as GSMTAP over UDP, such as to 127.0.0.1:4729
    #[arg(long, value_name = "ADDRESS")]
    gsmtap: Option<std::net::SocketAddr>,
    /// The carrier to follow in a wide recording; otherwise the strongest main carrier
    #[arg(long, value_name = "FREQUENCY")]
    carrier: Option<Hertz>,
}

pub fn run(args: Args) -> Outcome {
    let extension = args.file.extension().map(|extension| extension.to_string_lossy().to_lowercase());
    match extension.as_deref() {
        Some("jsonl") => blocks::decode(&args),
        Some("bits") => bits::decode(&args),
        _ if Recording::is_bare(&args.file) && bits::is_demodulated(&args.file) => bits::decode(&args),
        _ => signal::decode_samples(&args),
    }
}

fn unreadable(path: &Path, error: &std::io::Error) -> Fault {
    Fault::new(path.display(), format!("cannot be read: {error}"), "check the path and its permissions")
}

fn open(path: &Path) -> Result<(File, u64), Fault> {
    File::open(path)
        .and_then(|file| Ok((file.metadata()?.len(), file)))
        .map(|(len, file)| (file, len))
        .map_err(|error| unreadable(path, &error))
}

/// Drawn on standard error if that is a terminal.
fn progress(len: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %  {eta} left");
    ProgressBar::new(len).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

impl Args {
    /// Says what was assumed or corrected to read the input.
    fn note(&self, note: impl std::fmt::Display) -> Outcome {
        Ok(writeln!(std::io::stderr(), "{}: {note}", self.file.display())?)
    }

    /// Call this once the input has opened, so that a mistyped input costs no earlier capture.
    fn report(&self, progress: ProgressBar) -> Result<Report, crate::Failure> {
        let same = |pcap: &&PathBuf| {
            pcap.canonicalize().is_ok_and(|pcap| self.file.canonicalize().is_ok_and(|file| file == pcap))
        };
        if let Some(pcap) = self.pcap.as_ref().filter(same) {
            return Err(Fault::new(pcap.display(), "is also the input", "give --pcap another name").into());
        }
        Report::new(self, progress).map_err(crate::Failure::unwritable)
    }
}
