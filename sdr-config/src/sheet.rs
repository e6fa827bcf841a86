//! Subscribers and groups from a CSV file, as spreadsheets save it.

use std::collections::HashMap;

use clearway_air::Profile;
use toml::{Table, Value};

use crate::template::one_line;
use crate::units::parse_ids;
use crate::{Entry, Fault, Invalid, closest};

/// The header is looked for among this many lines, under a title or notes.
const HEADER_WITHIN: usize = 20;
const MOST_ROWS: usize = 200_000;
const DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Id,
    Role,
    Text,
    Number,
    Flag,
    Ids,
}

/// The key that a column fills, how it is read, and its titles without case or punctuation.
type Column = (&'static str, Kind, &'static [&'static str]);

const COLUMNS: [Column; 15] = [
    ("id", Kind::Id, &["id", "issi", "ssi", "gssi", "identity", "radioid"]),
    ("type", Kind::Role, &["type", "kind", "role"]),
    ("name", Kind::Text, &["name", "alias"]),
    ("pc.low", Kind::Number, &["pclow"]),
    ("pc.high", Kind::Number, &["pchigh"]),
    ("pc_non_member.low", Kind::Number, &["pcnonmemberlow"]),
    ("pc_non_member.high", Kind::Number, &["pcnonmemberhigh"]),
    ("ppc", Kind::Number, &["ppc"]),
    ("ppc_non_member", Kind::Number, &["ppcnonmember"]),
    ("crv.default", Kind::Number, &["crvdefault", "crv"]),
    ("crv.max", Kind::Number, &["crvmax"]),
    ("authorized", Kind::Flag, &["authorized", "authorised"]),
    ("area_inhibition", Kind::Flag, &["areainhibition"]),
    ("members", Kind::Ids, &["members"]),
    ("important", Kind::Ids, &["important"]),
];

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
}

fn plain(title: &str) -> String {
    title.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn column(title: &str) -> Option<Column> {
    COLUMNS.into_iter().find(|column| column.2.contains(&plain(title).as_str()))
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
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

impl Sheet {
    /// `name` is for messages.
    pub fn parse(name: &str, text: &str) -> Result<Self, Fault> {
        let headers = DELIMITERS.into_iter().flat_map(|delimiter| {
            records(text, delimiter).take(HEADER_WITHIN).map(move |(line, titles)| (delimiter, line, titles))
        });
        let has_id =
            |titles: &[String]| titles.iter().any(|title| column(title).is_some_and(|c| c.1 == Kind::Id));
        let known = |titles: &[String]| titles.iter().filter_map(|title| column(title)).count();
        let header = headers
            .filter(|header| has_id(&header.2))
            .min_by_key(|header| std::cmp::Reverse(known(&header.2)));
        let Some((delimiter, header_line, titles)) = header else {
            return Err(Fault::new(
                name,
                "has no column of identities",
                "start with a row of titles, such as id,name,ppc",
            ));
        };
        let fault = |line, invalid| Fault::on_line(name, Some(line), invalid);
        let (columns, ignored) = read_header(&titles).map_err(|invalid| fault(header_line, invalid))?;
        let all_groups = titles.iter().any(|title| plain(title) == "gssi");
        let (mut rows, mut lines) = (Vec::new(), HashMap::new());
        for (line, cells) in records(text, delimiter).filter(|(line, _)| *line > header_line) {
            if cells.iter().all(String::is_empty) || cells == titles {
                continue;
            }
            if rows.len() == MOST_ROWS {
                let problem = format!("is beyond the limit of {MOST_ROWS} rows");
                return Err(fault(
                    line,
                    Invalid::new("", problem, "split the file, or write runs as ranges"),
                ));
            }
            let (group, entry) =
                read_row(&columns, &cells, all_groups).map_err(|invalid| fault(line, invalid))?;
            if let Some(earlier) = lines.insert(entry.ids(), line) {
                let problem = format!("{} is also on line {earlier}", entry.ids());
                return Err(fault(line, Invalid::new("id", problem, "keep one of the two rows")));
            }
            rows.push(Row { line, group, entry });
        }
        if rows.is_empty() {
            return Err(Fault::new(
                name,
                "has no rows under its titles",
                "add a row for each subscriber or group",
            ));
        }
        Ok(Self { rows, ignored })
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

fn read_header(titles: &[String]) -> Result<(Vec<Option<Column>>, Vec<String>), Invalid> {
    let (mut columns, mut ignored) = (Vec::new(), Vec::new());
    for title in titles {
        let found = column(title);
        if found.is_some() && columns.contains(&found) {
            return Err(Invalid::new(
                title,
                "means the same as an earlier column",
                "remove or rename one of the two",
            ));
        }
        if found.is_none() && !title.is_empty() {
            let near = closest(&plain(title), COLUMNS.iter().flat_map(|column| column.2.iter().copied()));
            if let Some(meant) = near
                .filter(|near| strsim::osa_distance(near, &plain(title)) <= near.len() / 4)
                .and_then(column)
            {
                let remedy = format!("did you mean `{}`?", meant.0.replace('.', "_"));
                return Err(Invalid::new(title, "is no known column", remedy));
            }
            ignored.push(title.clone());
        }
        columns.push(found);
    }
    Ok((columns, ignored))
}

fn read_row(columns: &[Option<Column>], cells: &[String], mut group: bool) -> Result<(bool, Entry), Invalid> {
    if cells.iter().skip(columns.len()).any(|cell| !cell.is_empty()) {
        return Err(Invalid::new(
            "",
            "has more cells than there are titles",
            "put quotes around a cell that holds the separator",
        ));
    }
    let mut keys = Table::new();
    for ((key, kind, _), cell) in
        columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell)))
    {
        let value = read_cell(kind, cell).map_err(|invalid| invalid.within(&key.replace('.', "_")))?;
        match (key.split_once('.'), value) {
            (_, None) => {}
            (_, Some(role)) if kind == Kind::Role => group = role == Value::Boolean(true),
            (Some((outer, inner)), Some(value)) => {
                keys.entry(outer)
                    .or_insert(Table::new().into())
                    .as_table_mut()
                    .map(|table| table.insert(inner.into(), value));
            }
            (None, Some(value)) => drop(keys.insert(key.into(), value)),
        }
    }
    // A sheet of both kinds may say "no" in the columns of the other kind.
    keys.retain(|key, value| {
        key != if group { "authorized" } else { "area_inhibition" } || *value != Value::Boolean(false)
    });
    if !keys.contains_key("id") {
        return Err(Invalid::new("id", "is empty", "give each row an identity, or remove the row"));
    }
    let entry: Entry = keys
        .try_into()
        .map_err(|error: toml::de::Error| Invalid::new("", error.message(), "correct the row"))?;
    entry
        .over(&Profile::default(), group, &[])
        .map_err(|invalid| Invalid { key: invalid.key.replace('.', "_"), ..invalid })?;
    Ok((group, entry))
}

fn read_cell(kind: Kind, cell: &str) -> Result<Option<Value>, Invalid> {
    let lower = cell.to_lowercase();
    let unknown = |remedy: &str| Err(Invalid::new("", format!("{cell:?} cannot be read"), remedy));
    let identities = |text: &str| match text.split_once(['-', '–']) {
        Some((first, last)) => {
            parse_ids(&format!("{}-{}", whole(first)?, whole(last)?)).map(|ids| ids.to_string().into())
        }
        None => parse_ids(&whole(text)?.to_string()).map(|ids| Value::Integer(ids.first.0.into())),
    };
    Ok(Some(match kind {
        _ if cell.is_empty()
            || kind != Kind::Text && ["-", "n/a", "na", "#n/a", "null", "none"].contains(&lower.as_str()) =>
        {
            return Ok(None);
        }
        Kind::Text => cell.into(),
        Kind::Id => identities(cell)?,
        Kind::Ids => cell
            .split([' ', ';', ','])
            .filter(|part| !part.is_empty())
            .map(identities)
            .collect::<Result<Vec<_>, _>>()?
            .into(),
        Kind::Number => {
            whole(cell).and_then(|number| Invalid::unless_in("", number, 0..=15).map(|()| number))?.into()
        }
        Kind::Role => match lower.as_str() {
            "group" | "talkgroup" | "gssi" => true.into(),
            "subscriber" | "individual" | "user" | "issi" => false.into(),
            _ => return unknown("write subscriber or group"),
        },
        Kind::Flag => match lower.as_str() {
            "true" | "yes" | "y" | "x" | "1" => true.into(),
            "false" | "no" | "n" | "0" => false.into(),
            _ => return unknown("write yes or no"),
        },
    }))
}

/// A whole number that a spreadsheet may have given separators, decimals or a text mark.
fn whole(cell: &str) -> Result<u32, Invalid> {
    let text = cell
        .trim_start_matches(['\'', '=', '+'])
        .replace(|c: char| c.is_whitespace() || "\"'’_".contains(c), "");
    // With an exponent, digits may have been rounded away, unless all of them are there.
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E'])
        && let Some((unit, decimals)) = mantissa.split_once(['.', ','])
        && let Some((digits, rest)) =
            exponent.parse().ok().and_then(|places| decimals.split_at_checked(places))
        && let Some(number) =
            format!("{unit}{digits}").parse().ok().filter(|_| rest.bytes().all(|digit| digit == b'0'))
    {
        return Ok(number);
    }
    let mut groups: Vec<&str> = text.split(['.', ',']).collect();
    if let [digits, "000"] = groups[..]
        && digits.len() <= 3
    {
        let problem = format!("{cell:?} could be {digits} or {digits}000");
        return Err(Invalid::new("", problem, "format the column without separators or decimals"));
    }
    if groups.len() > 1 {
        groups.pop_if(|last| last.bytes().all(|digit| digit == b'0') && last.len() != 3);
    }
    let number = groups.concat().parse().ok().filter(|_| groups[1..].iter().all(|group| group.len() == 3));
    number.ok_or_else(|| {
        Invalid::new("", format!("{cell:?} is not a whole number"), "format the column as plain digits")
    })
}
