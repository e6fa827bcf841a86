//! Users who press buttons at random, and a judge of what comes of it.
//!
//! [`Mix::script`] draws a [`Script`] from a seed. [`Script::run`] gives its [`Outcome`]: the breaches
//! that the handsets report, and whether the closing emergency got what it is promised.
//! [`Script::shrunk`] cuts a failure down, and [`Script::file`] writes it for `clearway sim`.

mod generate;
mod promise;
mod reach;
mod script;
mod shrink;

pub use self::generate::Mix;
pub use self::script::Script;

/// One thing that went wrong in a run.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The rule of a breach, or the part of the promise: `alarm`, `floor`, `unheard` or `leak`.
    /// A member who is unheard because it had hung up on the group's earlier call is `declined`.
    pub kind: &'static str,
    /// Who saw what, and when.
    pub detail: String,
    /// The keys of an `[[expect]]` that the run does not meet. A breach needs none.
    expectation: Option<String>,
}

/// How a run went, and how much of the promise it put to the test.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The broken parts of the promise, and then the breaches.
    pub failures: Vec<Failure>,
    /// Whether the closing emergency was made. A PTT outside a group call, for one, makes none.
    pub emergency_made: bool,
    /// Whether its caller got the floor.
    pub caller_talked: bool,
    /// The members who heard the caller.
    pub members_heard: usize,
    /// The members who did not, and were never within reach for long enough to be owed it.
    pub members_excused: usize,
}
