//! The file and its schema.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clearway_air::{CallId, Ssi, SsiRange};
use clearway_cmce::Definition;
use clearway_cmce::ss::Change;
use clearway_mobility::Registration;
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::types::Type;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Result, Row, Transaction, params};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::file::{Lock, beside};

/// "CLWY".
const APPLICATION_ID: i64 = 0x434c_5759;
const VERSION: i64 = 1;
/// How long another program's lock on the file is waited for.
const BUSY: Duration = Duration::from_secs(2);

/// Definitions and assignments are runs of identities, which never overlap within one key. Keys, values
/// and records are JSON.
const SCHEMA: &str = "
    CREATE TABLE definitions (key TEXT, first INTEGER, last INTEGER NOT NULL, value TEXT NOT NULL,
        PRIMARY KEY (key, first)) STRICT, WITHOUT ROWID;
    CREATE TABLE assignments (key TEXT, first INTEGER, last INTEGER NOT NULL, value TEXT NOT NULL,
        PRIMARY KEY (key, first)) STRICT, WITHOUT ROWID;
    CREATE TABLE registrations (ssi INTEGER PRIMARY KEY, cell TEXT NOT NULL, record TEXT NOT NULL) STRICT;
    CREATE TABLE calls (id INTEGER PRIMARY KEY AUTOINCREMENT, record TEXT NOT NULL) STRICT;";

/// Tables that a file of schema 1 may lack. A release that does not know them passes them over, so they
/// need no new version. What `running_calls` holds at a start was cut off, and becomes call records.
const RESUME: &str = "
    CREATE TABLE IF NOT EXISTS running_calls (call INTEGER PRIMARY KEY, record TEXT NOT NULL) STRICT;
    CREATE TABLE IF NOT EXISTS alarms (position INTEGER PRIMARY KEY, record TEXT NOT NULL) STRICT;
    INSERT INTO calls (record) SELECT record FROM running_calls ORDER BY record ->> 'requested_time';
    DELETE FROM running_calls;";

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("the store {} cannot be opened: {cause}; check `[store] path` and its folder's permissions", path.display())]
    Unopenable { path: PathBuf, cause: String },
    #[error(
        "the store {} is damaged, or is not Clearway's ({cause}). It is untouched: restore a copy, or move it away to start afresh",
        path.display()
    )]
    Damaged { path: PathBuf, cause: String },
    #[error(
        "the store {} has schema {version}, and this Clearway knows only {VERSION}. It is untouched: use a newer Clearway, or move it away",
        path.display()
    )]
    Newer { path: PathBuf, version: i64 },
    #[error("the store's thread cannot start: {0}")]
    Thread(std::io::Error),
    #[error("the store {} is in use by another station; stop that one, or give each its own `[store] path`", path.display())]
    InUse { path: PathBuf },
}

impl StoreError {
    pub(super) fn unopenable(path: &Path, cause: impl ToString) -> Self {
        Self::Unopenable { path: path.into(), cause: cause.to_string() }
    }
}

/// A registration and the name of its cell, which outlasts a change in the order of the cells.
pub type Placed = (String, Registration);

/// What the file held when it was opened.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Stored {
    pub changes: Vec<Change>,
    pub registrations: Vec<Placed>,
    pub alarms: Vec<Value>,
}

#[derive(Default)]
pub(super) struct Batch {
    pub changes: Vec<Change>,
    pub registrations: BTreeMap<Ssi, Option<Placed>>,
    pub calls: Vec<Value>,
    /// The record that each call gets if the station dies; `None` once it has ended.
    pub running: BTreeMap<CallId, Option<Value>>,
    /// All that are unacknowledged, if they have changed.
    pub alarms: Option<Vec<Value>>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
            && self.registrations.is_empty()
            && self.calls.is_empty()
            && self.running.is_empty()
            && self.alarms.is_none()
    }
}

pub(super) struct Database {
    pub connection: Connection,
    keep_calls: i64,
    /// Whether [`RESUME`] has been written.
    resumed: bool,
    /// After the connection, so that it is dropped later.
    lock: Option<Lock>,
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

fn from_json<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> Result<T> {
    serde_json::from_str(&row.get::<_, String>(column)?)
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(column, Type::Text, error.into()))
}

impl Database {
    pub fn open(path: Option<&Path>, keep_calls: u64) -> Result<(Self, Stored), StoreError> {
        let name = || path.unwrap_or(Path::new("in memory")).to_owned();
        let explain = |error: rusqlite::Error| match error.sqlite_error_code() {
            None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
                let log = beside(&name(), "-wal");
                let mut cause = error.to_string();
                if log.metadata().is_ok_and(|log| log.len() > 0) {
                    cause += &format!("; if it is a copy, {} is not its own and must go", log.display());
                }
                StoreError::Damaged { path: name(), cause }
            }
            _ => StoreError::Unopenable { path: name(), cause: error.to_string() },
        };
        let lock = path.map(Lock::take).transpose()?;
        if let Some((lock, path)) = lock.as_ref().zip(path) {
            lock.set_stale_log_aside(path).map_err(|error| StoreError::unopenable(path, error))?;
        }
        let connection = path.map_or_else(Connection::open_in_memory, Connection::open).map_err(explain)?;
        let keep_calls = keep_calls.try_into().unwrap_or(i64::MAX);
        let mut database = Self { connection, keep_calls, resumed: false, lock };
        let stored = match database.identify().map_err(explain)? {
            (0, 0, 0) => database.create().map(|()| Stored::default()),
            (APPLICATION_ID, VERSION, _) => database.load(),
            (APPLICATION_ID, version @ 1.., _) => return Err(StoreError::Newer { path: name(), version }),
            _ => {
                return Err(StoreError::Damaged { path: name(), cause: "another program's database".into() });
            }
        };
        stored.and_then(|stored| database.start_writing().map(|()| (database, stored))).map_err(explain)
    }

    /// The application, the version and the number of tables. Until the file has been accepted, closing
    /// it must not write to it.
    fn identify(&self) -> Result<(i64, i64, i64)> {
        self.connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        self.connection.busy_timeout(BUSY)?;
        let sql =
            "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
        self.connection.query_row(sql, [], |row| row.try_into())
    }

    fn create(&mut self) -> Result<()> {
        let marks = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};");
        self.connection.execute_batch(&format!("BEGIN; {SCHEMA} {marks} COMMIT;"))
    }

    fn start_writing(&self) -> Result<()> {
        self.connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        self.connection
            .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN IMMEDIATE; COMMIT;")
    }

    fn load(&self) -> Result<Stored> {
        let verdict: String = self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(rusqlite::Error::SqliteFailure(
                rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT),
                Some(verdict),
            ));
        }
        let ids = |row: &Row<'_>| -> Result<SsiRange> {
            Ok(SsiRange { first: Ssi(row.get(1)?), last: Ssi(row.get(2)?) })
        };
        let mut changes = self.rows("SELECT * FROM definitions", |row| {
            Ok(Change::Define(Definition {
                ids: ids(row)?,
                facet: from_json(row, 0)?,
                value: from_json(row, 3)?,
            }))
        })?;
        changes.extend(self.rows("SELECT * FROM assignments", |row| {
            Ok(Change::Assign(from_json(row, 0)?, ids(row)?, Some(from_json(row, 3)?)))
        })?);
        let has_alarms = self.connection.table_exists(None, "alarms")?;
        let alarms = "SELECT record FROM alarms ORDER BY position";
        Ok(Stored {
            changes,
            alarms: if has_alarms { self.rows(alarms, |row| from_json(row, 0))? } else { Vec::new() },
            registrations: self.rows("SELECT cell, record FROM registrations", |row| {
                Ok((row.get(0)?, from_json(row, 1)?))
            })?,
        })
    }

    fn rows<T>(&self, sql: &str, read: impl FnMut(&Row<'_>) -> Result<T>) -> Result<Vec<T>> {
        self.connection.prepare(sql)?.query_map([], read)?.collect()
    }

    /// All of the batch, durably, or none of it.
    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        if batch.is_empty() && self.resumed {
            return Ok(());
        }
        let file = self.connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
        if !self.resumed {
            file.execute_batch(RESUME)?;
        }
        for change in &batch.changes {
            match change {
                Change::Define(Definition { ids, facet, value }) => {
                    set_run(&file, "definitions", &to_json(facet)?, *ids, Some(to_json(value)?))?;
                }
                Change::Assign(service, ids, assignment) => {
                    set_run(
                        &file,
                        "assignments",
                        &to_json(service)?,
                        *ids,
                        assignment.as_ref().map(to_json).transpose()?,
                    )?;
                }
                Change::Reset(ids) => {
                    let mut next_key =
                        file.prepare_cached("SELECT min(key) FROM definitions WHERE key > ?")?;
                    let mut key = String::new();
                    while let Some(next) = next_key.query_row([&key], |row| row.get(0))? {
                        key = next;
                        set_run(&file, "definitions", &key, *ids, None)?;
                    }
                }
            }
        }
        for (ssi, registration) in &batch.registrations {
            match registration {
                Some((cell, record)) => file
                    .prepare_cached("REPLACE INTO registrations VALUES (?, ?, ?)")?
                    .execute(params![ssi.0, cell, to_json(record)?]),
                None => file.prepare_cached("DELETE FROM registrations WHERE ssi = ?")?.execute([ssi.0]),
            }?;
        }
        for record in &batch.calls {
            let id =
                file.prepare_cached("INSERT INTO calls (record) VALUES (?)")?.insert([to_json(record)?])?;
            file.prepare_cached("DELETE FROM calls WHERE id <= ?")?.execute([id - self.keep_calls])?;
        }
        for (call, record) in &batch.running {
            match record {
                Some(record) => file
                    .prepare_cached("REPLACE INTO running_calls VALUES (?, ?)")?
                    .execute(params![call.0, to_json(record)?]),
                None => file.prepare_cached("DELETE FROM running_calls WHERE call = ?")?.execute([call.0]),
            }?;
        }
        if let Some(alarms) = &batch.alarms {
            file.execute("DELETE FROM alarms", [])?;
            for alarm in alarms {
                file.prepare_cached("INSERT INTO alarms (record) VALUES (?)")?.execute([to_json(alarm)?])?;
            }
        }
        file.commit()?;
        self.resumed = true;
        Ok(())
    }

    /// Writes a page without changing anything, to learn whether the disk takes writes again.
    pub fn probe(&self) -> Result<()> {
        self.connection.pragma_update(None, "user_version", VERSION)
    }

    /// Moves what the log holds into the file itself.
    pub fn checkpoint(&self) -> Result<()> {
        self.connection.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))
    }

    /// Leaves a file that stands alone, and is marked so.
    pub fn close(self) -> Result<()> {
        self.connection.query_row("PRAGMA journal_mode = DELETE", [], |_| Ok(()))
    }

    /// The free bytes on the file's disk.
    pub fn room(&self) -> Option<u64> {
        self.lock.as_ref()?.room()
    }

    pub fn calls(&self, before: u64, limit: usize) -> Result<Vec<(u64, Value)>> {
        let mut query = self
            .connection
            .prepare_cached("SELECT id, record FROM calls WHERE id < ? ORDER BY id DESC LIMIT ?")?;
        query
            .query_map(params![before.min(i64::MAX as u64), limit], |row| {
                Ok((row.get(0)?, from_json(row, 1)?))
            })?
            .collect()
    }
}

/// Gives `ids` one value under `key`, or none. The runs that it cuts into keep their other parts.
fn set_run(
    file: &Transaction<'_>,
    table: &str,
    key: &str,
    ids: SsiRange,
    value: Option<String>,
) -> Result<()> {
    let mut put = file.prepare_cached(&format!("REPLACE INTO {table} VALUES (?, ?, ?, ?)"))?;
    let mut before = file.prepare_cached(&format!(
        "SELECT first, last, value FROM {table} WHERE key = ? AND first < ? ORDER BY first DESC LIMIT 1"
    ))?;
    for cut in [ids.first.0, ids.last.0 + 1] {
        let run: Option<(u32, u32, String)> =
            before.query_row(params![key, cut], |row| row.try_into()).optional()?;
        if let Some((first, last, value)) = run.filter(|run| run.1 >= cut) {
            put.execute(params![key, first, cut - 1, value])?;
            put.execute(params![key, cut, last, value])?;
        }
    }
    let mut clear =
        file.prepare_cached(&format!("DELETE FROM {table} WHERE key = ? AND first BETWEEN ? AND ?"))?;
    clear.execute(params![key, ids.first.0, ids.last.0])?;
    value.map_or(Ok(()), |value| put.execute(params![key, ids.first.0, ids.last.0, value]).map(drop))
}
