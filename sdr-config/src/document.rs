//! A TOML file whose faults can be traced to a line and a key.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::fault::suggest;
use crate::outline::{LISTS, MOST_PART_BYTES, MOST_PART_WORDS, Outline, Part};
use crate::{Decoded, Entry, Fault, Invalid, read_bytes};

/// Of `[[subscriber]]` and `[[group]]` together.
const MOST_ENTRIES: usize = 1_000_000;

type Node<'a> = Spanned<DeValue<'a>>;

/// The text of a TOML file. Keys are named by paths such as `cell[0].radio.device`; the empty path
/// is the whole file.
#[derive(Debug, Clone)]
pub struct Document {
    name: String,
    folder: PathBuf,
    text: String,
    guess: Option<String>,
    /// Of a long file.
    outline: Option<Outline>,
}

impl Document {
    /// The size of the largest file that is read.
    pub const MOST_BYTES: u64 = crate::text::MAX_FILE_BYTES;

    pub fn load(path: &Path) -> Result<Self, Fault> {
        let folder = path.parent().unwrap_or(Path::new("")).into();
        let name = path.display().to_string();
        let Decoded { text, guess } = Decoded::new(&name, &read_bytes(path)?, None)?;
        Ok(Self { folder, guess, ..Self::new(name, text) })
    }

    /// Text that messages call `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { name: name.into(), folder: PathBuf::new(), outline: Outline::of(&text), text, guess: None }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Says so if the file's encoding had to be guessed.
    pub fn guess(&self) -> Option<&str> {
        self.guess.as_deref()
    }

    /// Relative paths in the file start here.
    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The whole file as a `T`. Under `deny_unknown_fields` a mistyped key gets a suggestion.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, Fault> {
        self.deserialize_table("", &[])
    }

    /// The table at `path`, without its keys in `foreign`, as a `T`.
    pub fn deserialize_table<T: DeserializeOwned>(&self, path: &str, foreign: &[&str]) -> Result<T, Fault> {
        let needs_no_entries = if path.is_empty() {
            LISTS.iter().all(|list| foreign.contains(list))
        } else {
            !is_in_a_list(path)
        };
        let part = if needs_no_entries { self.without_entries() } else { Part::whole(&self.text) };
        self.deserialize_part(&part, path, foreign)
    }

    /// As [`Document::deserialize_table`] for the whole file. From a long file the subscribers and the
    /// groups come apart, and `T` sees none of them.
    pub(crate) fn deserialize_apart<T: DeserializeOwned>(
        &self,
        foreign: &[&str],
    ) -> Result<(T, [Vec<Entry>; 2]), Fault> {
        let rest = self.without_entries();
        let value = self.deserialize_part(&rest, "", foreign)?;
        let mut lists = [Vec::new(), Vec::new()];
        let Some(outline) = &self.outline else { return Ok((value, lists)) };
        if let count @ MOST_ENTRIES.. = outline.entries.iter().map(Vec::len).sum::<usize>().saturating_sub(1)
        {
            let problem =
                format!("has {} subscribers and groups, and the limit is {MOST_ENTRIES} entries", count + 1);
            return Err(Fault::new(&self.name, problem, "write runs of identities as ranges"));
        }
        for ((name, runs), list) in LISTS.iter().zip(&outline.entries).zip(&mut lists) {
            if runs.is_empty() || foreign.contains(name) {
                continue;
            }
            if descend(&mut self.parse(&rest)?, name).1 {
                return Err(self.fault(
                    name,
                    "is written both as a list and as tables",
                    "keep one of the two forms",
                ));
            }
            let first = format!("{name}[0]");
            list.reserve_exact(runs.len());
            for (at, run) in runs.iter().enumerate() {
                let entry =
                    self.deserialize_part(&Part::of(&self.text, std::slice::from_ref(run)), &first, &[]);
                list.push(entry.map_err(|fault| fault.renamed(&first, &format!("{name}[{at}]")))?);
            }
        }
        Ok((value, lists))
    }

    fn without_entries(&self) -> Part<'_> {
        match &self.outline {
            Some(outline) => Part::of(&self.text, &outline.rest),
            None => Part::whole(&self.text),
        }
    }

    /// The part that holds `key`, and the key's path in that part.
    fn part_with(&self, key: &str) -> (Part<'_>, String) {
        let entry = || {
            let (name, after) = key.split_once('[')?;
            let (index, inner) = after.split_once(']')?;
            let runs = &self.outline.as_ref()?.entries[LISTS.iter().position(|list| *list == name)?];
            let run = runs.get(index.parse::<usize>().ok()?)?;
            Some((Part::of(&self.text, std::slice::from_ref(run)), format!("{name}[0]{inner}")))
        };
        entry().unwrap_or_else(|| (self.without_entries(), key.into()))
    }

    fn deserialize_part<T: DeserializeOwned>(
        &self,
        part: &Part<'_>,
        path: &str,
        foreign: &[&str],
    ) -> Result<T, Fault> {
        let mut root = self.parse(part)?;
        let (node, found) = descend(&mut root, path);
        if !found {
            return Err(self.fault(path, "is missing", "add this table"));
        }
        let mut node = std::mem::replace(node, Spanned::new(0..0, DeValue::Boolean(false)));
        if let DeValue::Table(table) = node.get_mut() {
            foreign.iter().for_each(|key| drop(table.remove(*key)));
        }
        T::deserialize(node.into_deserializer()).map_err(|error| self.explain(part, &error, foreign))
    }

    /// A fault at `key`, or at the nearest table around it if the key is not written.
    pub fn fault(&self, key: &str, problem: impl Into<String>, remedy: impl Into<String>) -> Fault {
        self.locate(Invalid::new(key, problem, remedy))
    }

    /// Finds the line that `invalid` is about.
    pub fn locate(&self, invalid: Invalid) -> Fault {
        let (part, key) = self.part_with(&invalid.key);
        match self.parse(&part).map(|mut root| descend(&mut root, &key).0.span()) {
            Ok(span) if !span.is_empty() => Fault::at(&self.name, &self.text, part.in_file(span), invalid),
            _ => Fault::on_line(&self.name, None, invalid),
        }
    }

    /// The parser refuses more than 80 levels of nesting.
    fn parse<'p>(&self, part: &'p Part<'_>) -> Result<Node<'p>, Fault> {
        if part.is_too_large() {
            let problem = format!(
                "has more than the limit of {} MiB, or {MOST_PART_WORDS} keys and values, in one entry or outside the entries",
                MOST_PART_BYTES >> 20
            );
            let remedy = "give each subscriber a [[subscriber]] table of its own, or write runs of identities as ranges";
            return Err(Fault::new(&self.name, problem, remedy));
        }
        match DeTable::parse(&part.text) {
            Ok(table) => Ok(Spanned::new(0..0, DeValue::Table(table.into_inner()))),
            Err(error) => Err(self.syntax_fault(part, &error)),
        }
    }

    fn syntax_fault(&self, part: &Part<'_>, error: &toml::de::Error) -> Fault {
        let Some(span) = error.span().map(|span| part.in_file(span)) else {
            return Fault::new(&self.name, error.message(), "write the file as TOML, nested less deeply");
        };
        let start = self.text.get(..span.start).and_then(|before| before.rfind('\n')).map_or(0, |at| at + 1);
        let line = self.text[start..].lines().next().unwrap_or("");
        let key = line.split_once('=').map(|(key, _)| key.trim()).filter(|key| key.len() < 64).unwrap_or("");
        let remedy = if line.contains(['“', '”', '„', '‘', '’']) {
            "replace the curly quotes with straight ones (\")"
        } else if line.contains('\u{a0}') {
            "replace the no-break space on this line with an ordinary one"
        } else if error.message().contains("recurs") {
            "nest tables and lists at most 80 deep"
        } else if error.message().contains("duplicate") {
            "write each key and each [table] once; tables that repeat have double brackets, as in [[cell]]"
        } else {
            "write key = value, with text and units in quotes (\"438.025 MHz\") and a point in decimals"
        };
        Fault::at(&self.name, &self.text, span, Invalid::new(key, error.message(), remedy))
    }

    /// Turns one of serde's messages into a problem and a remedy.
    fn explain(&self, part: &Part<'_>, error: &toml::de::Error, foreign: &[&str]) -> Fault {
        let message = error.message();
        let mut quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let span = error.span().unwrap_or_default();
        let key = self.parse(part).ok().and_then(|root| path_to(&root, &span)).unwrap_or_default();
        let key = key.trim_start_matches('.');
        let (problem, remedy) = match quoted.first().copied() {
            Some(typed) if message.starts_with("unknown field") => {
                if !key.contains('.') {
                    quoted.extend(foreign);
                }
                (format!("unknown key `{typed}`"), suggest(typed, &quoted[1..]))
            }
            Some(typed) if message.starts_with("unknown variant") => {
                (format!("`{typed}` is not known here"), suggest(typed, &quoted[1..]))
            }
            Some(name) if message.starts_with("missing field") => {
                (format!("`{name}` is missing"), format!("add `{name}`; it has no default"))
            }
            _ => match (message.split_once("; "), message.rsplit_once(", expected ")) {
                (Some((problem, remedy)), _) => (problem.into(), remedy.into()),
                (_, Some((problem, expected))) => (problem.into(), format!("write {}", in_words(expected))),
                _ => (message.into(), "correct this value".into()),
            },
        };
        let invalid = Invalid::new(key, problem, remedy);
        if span.is_empty() {
            Fault::on_line(&self.name, None, invalid)
        } else {
            Fault::at(&self.name, &self.text, part.in_file(span), invalid)
        }
    }
}

fn is_in_a_list(path: &str) -> bool {
    path.split(['.', '[']).next().is_some_and(|first| LISTS.contains(&first))
}

/// Serde names what it expected by its Rust type.
fn in_words(expected: &str) -> &str {
    match expected {
        "u8" => "a small whole number, without quotes",
        "u16" => "a whole number below 65536, without quotes",
        "u32" | "u64" | "usize" => "a whole number of 0 or more, without quotes",
        "i8" | "i16" | "i32" | "i64" => "a whole number, without quotes",
        "f32" | "f64" => "a number, without quotes",
        "a boolean" => "true or false, without quotes",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list in brackets; a table that can repeat has double brackets, as in [[cell]]",
        "socket address" => "an address and a port in quotes, such as \"127.0.0.1:8080\"",
        _ if expected.starts_with("tuple struct Position") => "[latitude, longitude] in degrees",
        _ if expected.starts_with("struct") || expected == "a map" => "a table, such as { key = value }",
        _ => expected,
    }
}

/// The deepest node on `path`, and whether that is its end.
fn descend<'a, 'i>(node: &'a mut Node<'i>, path: &str) -> (&'a mut Node<'i>, bool) {
    let path = path.trim_start_matches(['.', '[', ']']);
    let (step, rest) = path.split_at(path.find(['.', '[', ']']).unwrap_or(path.len()));
    if child(node, step).is_none() {
        return (node, step.is_empty());
    }
    descend(child(node, step).expect("found just above"), rest)
}

fn child<'a, 'i>(node: &'a mut Node<'i>, step: &str) -> Option<&'a mut Node<'i>> {
    match node.get_mut() {
        DeValue::Table(table) => table.get_mut(step),
        DeValue::Array(items) => items.get_mut(step.parse::<usize>().ok()?),
        _ => None,
    }
}

/// The path of the key or value that lies at `span`.
fn path_to(node: &Node<'_>, span: &Range<usize>) -> Option<String> {
    let inner = match node.get_ref() {
        DeValue::Table(table) => table.iter().find_map(|(key, value)| {
            let rest = path_to(value, span).or_else(|| (key.span() == *span).then(String::new))?;
            Some(format!(".{}{rest}", key.get_ref()))
        }),
        DeValue::Array(items) => {
            items.iter().enumerate().find_map(|(at, item)| Some(format!("[{at}]{}", path_to(item, span)?)))
        }
        _ => None,
    };
    inner.or_else(|| (node.span() == *span).then(String::new))
}
