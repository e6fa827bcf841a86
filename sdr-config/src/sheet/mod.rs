//! Subscribers and groups from a CSV file, as spreadsheets save it.

mod cells;
mod columns;
mod rows;

use std::cmp::Reverse;

use toml::Table;

use crate::template::one_line;
use crate::{CodePage, Decoded, Entry, Fault};
use rows::Rows;

/// The header is looked for among this many lines, under a title or notes.
const HEADER_WITHIN: usize = 20;
const MOST_ROWS: usize = 200_000;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// A line's number, and its cells.
type Record = (usize, Vec<String>);

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Row {
    pub line: usize,
    pub group: bool,
    pub entry: Entry,
}

/// A whole file, every row of which is valid.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sheet {
    pub rows: Vec<Row>,
    /// The titles of the columns that mean nothing here.
    pub ignored: Vec<String>,
    /// What was guessed or left out, a line each.
    pub notes: Vec<String>,
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    // Text in memory, read flexibly, gives no errors.
    reader.into_records().map_while(Result::ok).map(move |record| {
        let (line, at) =
            record.position().map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
        let empty_lines = text.as_bytes()[at..].iter().take_while(|&&byte| byte == b'\n').count();
        // A space before a quote hides it from the reader.
        let unquoted = |cell: &str| {
            cell.strip_prefix(" \"").and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).trim().into()
        };
        (line + empty_lines, record.iter().map(unquoted).collect())
    })
}

/// The first record with the most known titles, after how many those are.
fn header(records: impl Iterator<Item = Record>) -> Option<(usize, Record)> {
    let scored = records.take(HEADER_WITHIN).filter_map(|record| Some((columns::score(&record.1)?, record)));
    scored.min_by_key(|(score, _)| Reverse(*score))
}

/// A table's titles and the records under them.
struct Page {
    /// For messages.
    name: String,
    header: Record,
    records: Vec<Record>,
}

impl Page {
    fn new(name: String, header: Record, records: impl Iterator<Item = Record>) -> Self {
        let is_row = |(line, cells): &Record| {
            *line > header.0 && !cells.iter().all(String::is_empty) && *cells != header.1
        };
        // More are refused, and so need no room.
        let records = records.filter(is_row).take(MOST_ROWS + 1).collect();
        Self { name, header, records }
    }
}

fn no_identities(name: &str) -> Fault {
    Fault::new(name, "has no column of identities", "start with a row of titles, such as id,name,ppc")
}

impl Sheet {
    /// Reads a file's bytes, as text in `code_page` if one is given. `name` is for messages.
    pub fn read(name: &str, bytes: &[u8], code_page: Option<CodePage>) -> Result<Self, Fault> {
        let decoded = Decoded::new(name, bytes, code_page)?;
        let mut sheet = Self::parse(name, &decoded.text)?;
        let advice = "if that is wrong, import it with --encoding, such as --encoding windows-1250";
        sheet.notes.extend(decoded.guess.map(|guess| format!("{guess}; {advice}")));
        Ok(sheet)
    }

    /// Reads CSV. `name` is for messages.
    pub fn parse(name: &str, text: &str) -> Result<Self, Fault> {
        let headers = DELIMITERS
            .into_iter()
            .filter_map(|delimiter| Some((delimiter, header(records(text, delimiter))?)));
        let (delimiter, (_, header)) =
            headers.min_by_key(|(_, (score, _))| Reverse(*score)).ok_or_else(|| no_identities(name))?;
        Self::of_pages(name, &[Page::new(name.into(), header, records(text, delimiter))])
    }

    fn of_pages(name: &str, pages: &[Page]) -> Result<Self, Fault> {
        let (mut rows, mut ignored, mut layouts) = (Rows::default(), Vec::new(), Vec::new());
        for Page { name, header: (line, titles), records } in pages {
            let (columns, unknown) =
                columns::read_header(titles).map_err(|invalid| Fault::on_line(name, Some(*line), invalid))?;
            for (_, cells) in records {
                rows.announce(&columns, cells);
            }
            ignored.extend(unknown);
            layouts.push(columns);
        }
        for (page, columns) in pages.iter().zip(&layouts) {
            for (line, cells) in &page.records {
                rows.add(*line, columns, cells)
                    .map_err(|invalid| Fault::on_line(&page.name, Some(*line), invalid))?;
            }
        }
        let (rows, notes) =
            rows.finish().map_err(|(line, invalid)| Fault::on_line(name, Some(line), invalid))?;
        if rows.is_empty() {
            let remedy = "add a row for each subscriber or group";
            return Err(Fault::new(name, "has no rows under its titles", remedy));
        }
        Ok(Self { rows, ignored, notes })
    }

    /// The rows as `[[subscriber]]` and `[[group]]` tables.
    pub fn to_toml(&self) -> String {
        let table = |row: &Row| {
            let mut keys: Vec<_> = Table::try_from(&row.entry).unwrap_or_default().into_iter().collect();
            keys.sort_by_key(|(key, _)| (key != "id", key != "name"));
            let lines: String =
                keys.iter().map(|(key, value)| format!("{key} = {}\n", one_line(value))).collect();
            format!("\n[[{}]]\n{lines}", if row.group { "group" } else { "subscriber" })
        };
        self.rows.iter().map(table).collect()
    }
}
