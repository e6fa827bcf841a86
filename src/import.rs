//! `clearway import`: subscribers and groups from a spreadsheet into the configuration.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clearway_sdr_config::{CodePage, Config, Decoded, Document, Fault, Sheet, read_bytes};

use crate::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Args {
    /// A CSV file with an `id` column, and any of: gssi, type, call type, name, callsign, pc_low, pc_high, pc_non_member_low,
    /// pc_non_member_high, ppc, ppc_non_member, crv_default, crv_max, authorized, members, important,
    /// area_inhibition
    file: PathBuf,
    /// Add the rows to this configuration, all or none, instead of printing them
    #[arg(long, value_name = "CONFIGURATION")]
    into: Option<PathBuf>,
    /// The code page of a CSV file that is not Unicode, such as windows-1250; by default windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<CodePage>,
}

pub fn run(args: Args) -> Outcome {
    let sheet = Sheet::read(&args.file.display().to_string(), &read_bytes(&args.file)?, args.encoding)?;
    for note in &sheet.notes {
        writeln!(io::stderr(), "{}: {note}", args.file.display())?;
    }
    if !sheet.ignored.is_empty() {
        writeln!(io::stderr(), "Columns that were ignored: {:?}", sheet.ignored)?;
    }
    let Some(path) = &args.into else { return Ok(io::stdout().write_all(sheet.to_toml().as_bytes())?) };
    Config::load(path)?;
    let old = Decoded::new(&path.display().to_string(), &read_bytes(path)?, None)?;
    if let Some(guess) = old.guess {
        writeln!(io::stderr(), "{}: {guess}; it is saved again as UTF-8", path.display())?;
    }
    let text = format!("{}\n{}", old.text.trim_end(), sheet.to_toml());
    if text.len() as u64 > Document::MOST_BYTES {
        let problem = format!("would make {} larger than {} MiB", path.display(), Document::MOST_BYTES >> 20);
        return Err(Fault::new(args.file.display(), problem, "write runs of identities as ranges").into());
    }
    if let Err(fault) = Config::from_document(&Document::new("", &text), "", &[]) {
        let problem = format!("does not go with {}, which is unchanged: {}", path.display(), fault.problem());
        return Err(Fault::new(args.file.display(), problem, fault.remedy()).into());
    }
    replace(path, &text)
        .map_err(|error| Failure::failed(format_args!("{} is unchanged: {error}", path.display())))?;
    Ok(writeln!(io::stdout(), "Added {} entries to {}.", sheet.rows.len(), path.display())?)
}

/// Leaves either the old text or the new, whatever happens.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    let old = fs::metadata(&path)?;
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(old.permissions())?;
    // A service reads its configuration by belonging to the file's group.
    std::os::unix::fs::fchown(&file, None, Some(std::os::unix::fs::MetadataExt::gid(&old)))?;
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|error| error.error)
}
