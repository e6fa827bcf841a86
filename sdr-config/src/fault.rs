//! What is wrong with a file, where, and what to do about it.

use std::fmt;
use std::ops::{Range, RangeInclusive};

use miette::{Diagnostic, LabeledSpan, SourceCode};

/// A value that is wrong, not yet tied to a place in a file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{problem}; {remedy}", if key.is_empty() { String::new() } else { format!("{key}: ") })]
#[non_exhaustive]
pub struct Invalid {
    /// A path such as `cell[0].colour_code`.
    pub key: String,
    pub problem: String,
    pub remedy: String,
}

impl Invalid {
    pub fn new(key: impl Into<String>, problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into(), remedy: remedy.into() }
    }

    /// The same fault, seen from the table that holds `table`.
    pub fn within(mut self, table: &str) -> Self {
        if !table.is_empty() {
            self.key = if self.key.is_empty() { table.into() } else { format!("{table}.{}", self.key) };
        }
        self
    }

    /// Refuses a value outside `range`, which includes NaN.
    pub fn unless_in<T: PartialOrd + fmt::Display>(
        key: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<(), Self> {
        if range.contains(&value) {
            return Ok(());
        }
        let remedy = format!("use a value from {} to {}", range.start(), range.end());
        Err(Self::new(key, format!("{value} is out of range"), remedy))
    }
}

/// A file that cannot be used. It displays as `file:line: key: problem`, and its help is the remedy.
#[derive(Debug, Clone)]
pub struct Fault(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    file: String,
    invalid: Invalid,
    line: Option<usize>,
    /// The line at fault after as many empty ones as precede it, and the place in that text. Other
    /// lines are left out because they may hold a password.
    excerpt: Option<(String, Range<usize>)>,
}

impl Fault {
    /// Longer lines are not quoted.
    const EXCERPT_BYTES: usize = 400;

    /// A fault of the whole file.
    pub fn new(file: impl fmt::Display, problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::on_line(file, None, Invalid::new("", problem, remedy))
    }

    /// A fault on a line, counted from 1.
    pub fn on_line(file: impl fmt::Display, line: Option<usize>, invalid: Invalid) -> Self {
        Self(Box::new(Details { file: file.to_string(), invalid, line, excerpt: None }))
    }

    pub(crate) fn at(file: &str, text: &str, span: Range<usize>, invalid: Invalid) -> Self {
        let Some((before, after)) = text.split_at_checked(span.start) else {
            return Self::on_line(file, None, invalid);
        };
        let earlier_lines = before.matches('\n').count();
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let end = span.start + after.find('\n').unwrap_or(after.len());
        let mut fault = Self::on_line(file, Some(earlier_lines + 1), invalid);
        if end - start <= Self::EXCERPT_BYTES {
            let shifted = |at: usize| at.min(end) - start + earlier_lines;
            let quoted = "\n".repeat(earlier_lines) + &text[start..end];
            fault.0.excerpt = Some((quoted, shifted(span.start)..shifted(span.end)));
        }
        fault
    }

    /// The same fault, with `new` in place of `old` at the start of its key.
    pub(crate) fn renamed(mut self, old: &str, new: &str) -> Self {
        if let Some(inner) = self.key().strip_prefix(old) {
            self.0.invalid.key = format!("{new}{inner}");
        }
        self
    }

    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    pub fn key(&self) -> &str {
        &self.0.invalid.key
    }

    pub fn problem(&self) -> &str {
        &self.0.invalid.problem
    }

    pub fn remedy(&self) -> &str {
        &self.0.invalid.remedy
    }
}

/// With `{:#}` the remedy follows on the same line.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.file)?;
        if let Some(line) = self.line() {
            write!(f, ":{line}")?;
        }
        if !self.key().is_empty() {
            write!(f, ": {}", self.key())?;
        }
        write!(f, ": {}", self.0.invalid.problem)?;
        if f.alternate() { write!(f, "; {}", self.remedy()) } else { Ok(()) }
    }
}

impl std::error::Error for Fault {}

impl Diagnostic for Fault {
    fn help<'a>(&'a self) -> Option<Box<dyn fmt::Display + 'a>> {
        Some(Box::new(self.remedy()))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.0.excerpt.as_ref().map(|(text, _)| text as &dyn SourceCode)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let (_, span) = self.0.excerpt.as_ref()?;
        Some(Box::new(std::iter::once(LabeledSpan::underline(span.clone()))))
    }
}

/// The candidate that `typed` is most likely a slip for.
pub fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&typed, &candidate.to_lowercase()), candidate))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// The remedy for a word that is none of `known`.
pub(crate) fn suggest(typed: &str, known: &[&str]) -> String {
    match closest(typed, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "remove it".into(),
        None => format!("use one of: {}", known[..known.len().min(40)].join(", ")),
    }
}
