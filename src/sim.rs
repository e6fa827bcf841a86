//! `clearway sim`: runs a scenario flat out.

use std::io::{self, Write};

use clearway_sim::{Event, Verdict};

use crate::{Failure, Outcome};

/// Prints a line for each event on standard output.
pub(crate) fn print_events(events: &[Event], json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    events.iter().try_for_each(|event| match json {
        true => writeln!(out, "{}", serde_json::to_string(event)?),
        false => writeln!(out, "{event}"),
    })
}

/// Says on standard error how the run went. If `lenient`, breaches do not fail it.
pub(crate) fn conclude(verdict: &Verdict, lenient: bool) -> Outcome {
    let mut err = io::stderr().lock();
    if let Some(load) = &verdict.load {
        writeln!(err, "{load}")?;
    }
    for breach in &verdict.breaches {
        writeln!(err, "{breach}")?;
    }
    for unmet in &verdict.unmet {
        writeln!(err, "not met: {unmet}")?;
    }
    let summary = format!(
        "expectations: {}, not met: {}, breaches: {}",
        verdict.expectations,
        verdict.unmet.len(),
        verdict.breach_count
    );
    if verdict.passed() || lenient && verdict.unmet.is_empty() {
        Ok(writeln!(err, "passed ({summary})")?)
    } else {
        Err(Failure::failed(format!("the scenario failed ({summary})")))
    }
}
