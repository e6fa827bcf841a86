//! Lets users press buttons at random, and prints each run that draws a breach or fails an emergency.
//!
//! `cargo run --release -p clearway-sim --example gestures -- [FIRST [COUNT [wide|hasty [FOLDER]]]]`.
//! The folder gets the first failures of each kind, shrunk to scenarios that `clearway sim` repeats.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use clearway_sim::gestures::Mix;

/// Shrinking one failure takes some hundred runs.
const SHRUNK_OF_EACH_KIND: u64 = 5;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let first: u64 = args.next().map_or(Ok(0), |text| text.parse()).map_err(|_| "FIRST is a whole number")?;
    let count = args.next().map_or(Ok(20_000), |text| text.parse()).map_err(|_| "COUNT is a whole number")?;
    let mix = match args.next().as_deref() {
        None | Some("wide") => Mix::Wide,
        Some("hasty") => Mix::Hasty,
        Some(_) => return Err("the mix is `wide` or `hasty`".into()),
    };
    let folder = args.next().map(PathBuf::from);
    if let Some(folder) = &folder {
        std::fs::create_dir_all(folder)?;
    }
    let mut kinds = BTreeMap::<&str, u64>::new();
    let (mut made, mut talked, mut heard, mut excused) = (0, 0, 0, 0);
    for seed in (0..count).map(|nth| first.wrapping_add(nth)) {
        let script = mix.script(seed);
        let outcome = script.run(&mut ());
        made += usize::from(outcome.emergency_made);
        talked += usize::from(outcome.caller_talked);
        heard += outcome.members_heard;
        excused += outcome.members_excused;
        let Some(failure) = outcome.failures.iter().min_by_key(|failure| failure.kind == "declined") else {
            continue;
        };
        println!("seed {seed}: {}: {}", failure.kind, failure.detail);
        let of_kind = kinds.entry(failure.kind).or_default();
        *of_kind += 1;
        if let Some(folder) = folder.as_ref().filter(|_| *of_kind <= SHRUNK_OF_EACH_KIND) {
            let (script, failure) = script.shrunk(failure, || ());
            std::fs::write(folder.join(format!("{}-{seed}.toml", failure.kind)), script.file(&failure))?;
        }
    }
    println!("{count} runs, of which {} failed: {kinds:?}", kinds.values().sum::<u64>());
    if mix == Mix::Wide {
        println!(
            "{made} emergencies, {talked} with the floor; {heard} members heard, {excused} out of reach"
        );
    }
    Ok(if kinds.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
