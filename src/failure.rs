//! How a command ends: 0 for success, 1 for a failed run or expectation, 2 for bad input.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clearway_sdr_config::Fault;
use miette::{GraphicalReportHandler, GraphicalTheme, Report};

pub type Outcome = Result<(), Failure>;

/// `?` turns a [`Fault`] into bad input, and an [`io::Error`] into a failed run.
#[derive(Debug)]
pub enum Failure {
    BadInput(Report),
    Failed(Report),
    /// Whoever read standard output has gone, as `head` does.
    OutputClosed,
    /// The same command must be run in a new program.
    Restart,
}

impl Failure {
    pub fn failed(message: impl Display) -> Self {
        Self::Failed(Report::msg(message.to_string()))
    }

    /// A file that the command line names cannot be made.
    pub fn unwritable(cause: impl Display) -> Self {
        Self::BadInput(Report::msg(format!("{cause}; name a file in a folder that you can write to")))
    }

    /// Prints the failure on standard error.
    pub fn report(self) -> ExitCode {
        let (report, code) = match self {
            Self::BadInput(report) => (report, 2),
            Self::Failed(report) => (report, 1),
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Restart => (Report::msg(format!("cannot restart: {}", crate::service::restart())), 1),
        };
        let theme =
            if io::stderr().is_terminal() { GraphicalTheme::default() } else { GraphicalTheme::none() };
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_context_lines(0);
        let mut text = String::new();
        if handler.render_report(&mut text, report.as_ref()).is_err() {
            text = format!("{report}\n");
        }
        // With standard error gone, the exit code is all that is left to tell.
        let _ = io::stderr().write_all(text.as_bytes());
        ExitCode::from(code)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::BadInput(Report::new(fault))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::OutputClosed } else { Self::failed(error) }
    }
}
