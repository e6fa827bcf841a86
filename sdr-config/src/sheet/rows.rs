//! From the records of a sheet to its entries.

use std::collections::{BTreeMap, HashMap};

use clearway_air::{Profile, Ssi, SsiRange};
use toml::{Table, Value};

use super::cells::{self, Listed};
use super::columns::{Column, Kind};
use super::{MOST_ROWS, Row};
use crate::{Entry, Invalid};

/// Gathers the rows of a file.
#[derive(Default)]
pub(super) struct Rows {
    listed: Listed,
    notes: Vec<String>,
    records: usize,
    /// The lines that became groups because their ISSI is empty.
    without_issi: Vec<usize>,
    rows: Vec<Row>,
    /// Where in `rows` each identity or range is.
    positions: HashMap<SsiRange, usize>,
    /// From a GSSI beside an ISSI: for each group, the line that first names it, and its members.
    memberships: BTreeMap<(Ssi, Ssi), (usize, Vec<SsiRange>)>,
}

/// The cells of a record that say something.
fn filled<'a>(columns: &'a [Option<Column>], cells: &'a [String]) -> impl Iterator<Item = (Column, &'a str)> {
    let known = columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell.as_str())));
    known.filter(|(column, cell)| !cells::is_blank(column.1, cell))
}

fn entry(keys: Table, group: bool) -> Result<Entry, Invalid> {
    let entry: Entry = keys
        .try_into()
        .map_err(|error: toml::de::Error| Invalid::new("", error.message(), "correct the row"))?;
    entry
        .over(&Profile::default(), group, &[])
        .map_err(|invalid| Invalid { key: invalid.key.replace('.', "_"), ..invalid })?;
    Ok(entry)
}

impl Rows {
    /// Notes the identity of a record, before any is added.
    pub fn announce(&mut self, columns: &[Option<Column>], cells: &[String]) {
        let own = filled(columns, cells).find(|(column, _)| column.1 == Kind::Id);
        if let Some(Ok(ids)) = own.map(|(_, cell)| cells::identities(cell)) {
            self.listed.insert(ids.first.0);
        }
    }

    pub fn add(&mut self, line: usize, columns: &[Option<Column>], cells: &[String]) -> Result<(), Invalid> {
        self.records += 1;
        if self.records > MOST_ROWS {
            let problem = format!("is beyond the limit of {MOST_ROWS} rows");
            return Err(Invalid::new("", problem, "split the file, or write runs as ranges"));
        }
        if cells.iter().skip(columns.len()).any(|cell| !cell.is_empty()) {
            let remedy = "put quotes around a cell that holds the separator";
            return Err(Invalid::new("", "has more cells than there are titles", remedy));
        }
        let has_id = filled(columns, cells).any(|(column, _)| column.1 == Kind::Id);
        let (mut keys, mut groups) = (Table::new(), Vec::new());
        for ((key, kind, _), cell) in filled(columns, cells) {
            let within = |invalid: Invalid| invalid.within(&key.replace('.', "_"));
            if kind == Kind::Gssi && has_id {
                groups = cells::list(cell, &self.listed).map_err(within)?;
                continue;
            }
            let value = cells::read(kind, cell, &self.listed).map_err(within)?;
            if let Some((outer, inner)) = key.split_once('.') {
                if let Value::Table(table) = keys.entry(outer).or_insert(Table::new().into()) {
                    table.insert(inner.into(), value);
                }
            } else {
                keys.insert(key.into(), value);
            }
        }
        let (role, call_type, gssi) = (keys.remove("type"), keys.remove("call_type"), keys.remove("gssi"));
        let group = role.or(call_type).map_or(gssi.is_some(), |role| role == Value::Boolean(true));
        if group && !has_id && columns.iter().flatten().any(|column| column.1 == Kind::Id) {
            self.without_issi.push(line);
        }
        for (key, stand_in) in [("id", gssi), ("name", keys.remove("callsign"))] {
            if let Some(value) = stand_in {
                keys.entry(key).or_insert(value);
            }
        }
        // A sheet of both kinds may say "no" in the columns of the other kind.
        keys.retain(|key, value| {
            key != if group { "authorized" } else { "area_inhibition" } || *value != Value::Boolean(false)
        });
        if !keys.contains_key("id") {
            return Err(Invalid::new("id", "is empty", "give each row an identity, or remove the row"));
        }
        self.keep(Row { line, group, entry: entry(keys, group)? }, groups)
    }

    /// `groups` are those of which the row says that it is a member.
    fn keep(&mut self, row: Row, groups: Vec<SsiRange>) -> Result<(), Invalid> {
        let ids = row.entry.ids();
        if row.group && ids == Ssi::ALL.into() {
            self.notes
                .push(format!("line {} is left out: {ids} means everyone, and needs no entry", row.line));
            return Ok(());
        }
        if row.group && groups.iter().any(|&other| other != ids) {
            return Err(Invalid::new("gssi", "a group cannot be a member of a group", "empty this cell"));
        }
        for group in groups.iter().filter(|_| !row.group) {
            self.memberships.entry((group.first, group.last)).or_insert((row.line, Vec::new())).1.push(ids);
        }
        let Some(earlier) = self.positions.get(&ids).map(|&at| &self.rows[at]) else {
            self.positions.insert(ids, self.rows.len());
            self.rows.push(row);
            return Ok(());
        };
        // A subscriber may have a row for each of its groups.
        if !groups.is_empty() && earlier.group == row.group && earlier.entry == row.entry {
            return Ok(());
        }
        Err(Invalid::new("id", format!("{ids} is also on line {}", earlier.line), "keep one of the two rows"))
    }

    /// The rows with the groups that their subscribers name, and the notes. An error has its line.
    pub fn finish(mut self) -> Result<(Vec<Row>, Vec<String>), (usize, Invalid)> {
        if let [first, others @ ..] = &self.without_issi[..] {
            let more =
                if others.is_empty() { String::new() } else { format!(", and so do {} more", others.len()) };
            self.notes.push(format!("line {first} has no ISSI, so it describes its group{more}"));
        }
        if !self.memberships.is_empty() {
            self.notes.push("a GSSI beside an ISSI makes that subscriber a member, and such a group admits only its members".into());
        }
        for ((first, last), (line, members)) in self.memberships {
            let ids = SsiRange { first, last };
            let at = *self.positions.entry(ids).or_insert(self.rows.len());
            if at == self.rows.len() {
                self.rows.push(Row { line, group: true, entry: Entry::describing(ids, &Profile::default()) });
            }
            let row = &mut self.rows[at];
            if !row.group {
                let problem = format!("{ids} is a subscriber on line {}", row.line);
                return Err((
                    line,
                    Invalid::new("gssi", problem, "give groups and subscribers different numbers"),
                ));
            }
            row.entry.add_members(members);
        }
        Ok((self.rows, self.notes))
    }
}
