//! Cuts a long TOML file into parts that can be parsed one at a time.
//!
//! The parser's tree takes some forty times the room of its text. What makes a configuration long is its
//! `[[subscriber]]` and `[[group]]` tables, and each of those stands alone.

use std::borrow::Cow;
use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

/// The lists that are cut out.
pub(crate) const LISTS: [&str; 2] = ["subscriber", "group"];
/// A shorter file is parsed whole.
const LONG_BYTES: usize = 1 << 20;
/// Of a part. With them the parser stays below a gigabyte.
pub(crate) const MOST_PART_BYTES: usize = 12 << 20;
pub(crate) const MOST_PART_WORDS: usize = 1_000_000;

/// Some runs of a file's text, joined.
pub(crate) struct Part<'a> {
    pub text: Cow<'a, str>,
    runs: Vec<Range<usize>>,
}

impl<'a> Part<'a> {
    pub fn whole(file: &'a str) -> Self {
        Self::of(file, std::slice::from_ref(&(0..file.len())))
    }

    pub fn of(file: &'a str, runs: &[Range<usize>]) -> Self {
        let text = match runs {
            [run] => Cow::Borrowed(&file[run.clone()]),
            _ => runs.iter().map(|run| &file[run.clone()]).collect(),
        };
        Self { text, runs: runs.to_vec() }
    }

    /// Where `span` of the part is in the file.
    pub fn in_file(&self, span: Range<usize>) -> Range<usize> {
        let mut offset = span.start;
        for (at, run) in self.runs.iter().enumerate() {
            if offset < run.len() || at + 1 == self.runs.len() {
                return run.start + offset..run.start + offset + span.len();
            }
            offset -= run.len();
        }
        span
    }

    pub fn is_too_large(&self) -> bool {
        let is_word = |kind: &TokenKind| {
            use TokenKind::{
                Comma, Comment, Dot, Equals, Newline, RightCurlyBracket, RightSquareBracket, Whitespace,
            };
            !matches!(
                kind,
                Comma
                    | Comment
                    | Dot
                    | Equals
                    | Newline
                    | RightCurlyBracket
                    | RightSquareBracket
                    | Whitespace
            )
        };
        let words = || Source::new(&self.text).lex().map(|token| token.kind()).filter(is_word).count();
        self.text.len() > MOST_PART_BYTES || self.text.len() > MOST_PART_WORDS && words() > MOST_PART_WORDS
    }
}

/// Where the entries of [`LISTS`] are, and where everything else is.
#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    pub entries: [Vec<Range<usize>>; 2],
    pub rest: Vec<Range<usize>>,
}

/// A line such as `[[subscriber]]` or `[subscriber.pc]`.
struct Header {
    start: usize,
    /// The position in [`LISTS`] of its first key.
    list: Option<usize>,
    is_entry: bool,
}

impl Header {
    fn at(file: &str, start: usize) -> Self {
        let line = file[start..].lines().next().unwrap_or_default();
        let name = line.trim_start_matches('[');
        let (key, after) = name.split_at(name.find(['.', ']']).unwrap_or(name.len()));
        let list = LISTS.iter().position(|list| *list == key.trim().trim_matches(['"', '\'']));
        Self { start, list, is_entry: list.is_some() && line.starts_with("[[") && after.starts_with("]]") }
    }
}

/// A header is a bracket that starts a line outside any value.
fn headers(file: &str) -> impl Iterator<Item = Header> {
    let (mut depth, mut starts_line) = (0_usize, true);
    Source::new(file).lex().filter_map(move |token| {
        let kind = token.kind();
        let is_header = kind == TokenKind::LeftSquareBracket && starts_line && depth == 0;
        match kind {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        starts_line = kind == TokenKind::Newline || starts_line && kind == TokenKind::Whitespace;
        is_header.then(|| Header::at(file, token.span().start()))
    })
}

impl Outline {
    /// `None` for a short file, and for one in which an entry's own tables do not follow it.
    pub fn of(file: &str) -> Option<Self> {
        if file.len() < LONG_BYTES {
            return None;
        }
        let mut outline = Self::default();
        // The run that is open, and the list that it belongs to.
        let (mut start, mut owner) = (0, None);
        for header in headers(file) {
            if header.is_entry || header.list.is_none() && owner.is_some() {
                outline.runs_of(owner).push(start..header.start);
                (start, owner) = (header.start, header.list);
            } else if header.list != owner {
                return None;
            }
        }
        outline.runs_of(owner).push(start..file.len());
        Some(outline)
    }

    fn runs_of(&mut self, list: Option<usize>) -> &mut Vec<Range<usize>> {
        match list {
            Some(list) => &mut self.entries[list],
            None => &mut self.rest,
        }
    }
}
