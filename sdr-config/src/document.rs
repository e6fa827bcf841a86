//! A TOML file whose faults can be traced to a line and a key.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::fault::suggest;
use crate::{Fault, Invalid, read_text};

type Node<'a> = Spanned<DeValue<'a>>;

/// The text of a TOML file. Keys are named by paths such as `cell[0].radio.device`; the empty path
/// is the whole file.
#[derive(Debug, Clone)]
pub struct Document {
    name: String,
    folder: PathBuf,
    text: String,
}

impl Document {
    pub fn load(path: &Path) -> Result<Self, Fault> {
        let folder = path.parent().unwrap_or(Path::new("")).into();
        Ok(Self { name: path.display().to_string(), folder, text: read_text(path)? })
    }

    /// Text that messages call `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), folder: PathBuf::new(), text: text.into() }
    }

    pub fn name(&self) -> &str {
        &self.name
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
        let mut root = self.parse()?;
        let (node, found) = descend(&mut root, path);
        if !found {
            return Err(self.fault(path, "is missing", "add this table"));
        }
        let mut node = std::mem::replace(node, Spanned::new(0..0, DeValue::Boolean(false)));
        if let DeValue::Table(table) = node.get_mut() {
            foreign.iter().for_each(|key| drop(table.remove(*key)));
        }
        T::deserialize(node.into_deserializer()).map_err(|error| self.explain(&error, foreign))
    }

    /// A fault at `key`, or at the nearest table around it if the key is not written.
    pub fn fault(&self, key: &str, problem: impl Into<String>, remedy: impl Into<String>) -> Fault {
        self.locate(Invalid::new(key, problem, remedy))
    }

    /// Finds the line that `invalid` is about.
    pub fn locate(&self, invalid: Invalid) -> Fault {
        match self.parse().map(|mut root| descend(&mut root, &invalid.key).0.span()) {
            Ok(span) if !span.is_empty() => Fault::at(&self.name, &self.text, span, invalid),
            _ => Fault::on_line(&self.name, None, invalid),
        }
    }

    /// The parser refuses more than 80 levels of nesting.
    fn parse(&self) -> Result<Node<'_>, Fault> {
        match DeTable::parse(&self.text) {
            Ok(table) => Ok(Spanned::new(0..0, DeValue::Table(table.into_inner()))),
            Err(error) => Err(self.syntax_fault(&error)),
        }
    }

    fn syntax_fault(&self, error: &toml::de::Error) -> Fault {
        let Some(span) = error.span() else {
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
    fn explain(&self, error: &toml::de::Error, foreign: &[&str]) -> Fault {
        let message = error.message();
        let mut quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let span = error.span().unwrap_or_default();
        let key = self.parse().ok().and_then(|root| path_to(&root, &span)).unwrap_or_default();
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
            Fault::at(&self.name, &self.text, span, invalid)
        }
    }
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
