use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use clearway_air::{Edition, Mni, SsiRange, Tsi};
use clearway_cmce::ss::{Assignment, Supplementary};
use clearway_cmce::{Definition, Directory, Facet, Value as Setting};
use rusqlite::Connection;
use serde_json::json;

use super::*;

fn ids(first: u32, last: u32) -> SsiRange {
    SsiRange { first: Ssi(first), last: Ssi(last) }
}

fn name(ids: SsiRange, name: &str) -> Change {
    Change::Define(Definition { ids, facet: Facet::Name, value: Some(Setting::Name(name.into())) })
}

/// Commits, and waits for the verdict.
fn commit(store: &mut Store, changes: Vec<Change>) -> bool {
    store.commit(Ticket(1), changes);
    store.done.recv().unwrap().1
}

fn directory(changes: Vec<Change>) -> Directory {
    let mut directory = Directory::new(Mni::default(), &[], &[]);
    for change in changes {
        match change {
            Change::Define(definition) => directory.define(definition),
            Change::Reset(ids) => directory.reset(ids),
            Change::Assign(..) => {}
        }
    }
    directory
}

#[test]
fn overlapping_definitions_and_resets_come_back_as_the_directory_had_them() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    let mut state = 7u32;
    let mut random = |below: u32| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 16) % below
    };
    let changes: Vec<Change> = (0..500)
        .map(|_| {
            let first = random(300);
            let ids = ids(first, first + random(12));
            match random(5) {
                0 => Change::Reset(ids),
                1 => Change::Define(Definition { ids, facet: Facet::Authorized, value: None }),
                other => name(ids, &format!("'); DROP TABLE calls; --{other}")),
            }
        })
        .collect();
    assert!(commit(&mut Store::open(Some(&path), 0).unwrap().0, changes.clone()));
    let stored = Store::open(Some(&path), 0).unwrap().1;
    assert_eq!(
        directory(stored.changes).definitions().collect::<Vec<_>>(),
        directory(changes).definitions().collect::<Vec<_>>()
    );
}

#[test]
fn only_the_newest_calls_are_kept() {
    let (store, _) = Store::open(None, 3).unwrap();
    (1..=5).for_each(|call| store.add_call(CallId(1), json!(call)));
    assert_eq!(store.archive().calls(u64::MAX, 2).unwrap(), [(5, json!(5)), (4, json!(4))]);
    assert_eq!(store.archive().calls(4, 10).unwrap(), [(3, json!(3))]);
}

#[test]
fn a_damaged_newer_or_foreign_file_is_refused_and_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let refused = |file: &str, spoil: &dyn Fn(&Path), words: &str| {
        let path = folder.path().join(file);
        assert!(commit(&mut Store::open(Some(&path), 0).unwrap().0, vec![name(ids(1, 2), "a")]));
        spoil(&path);
        let before = fs::read(&path).unwrap();
        let error = Store::open(Some(&path), 0).err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
        assert_eq!(fs::read(&path).unwrap(), before);
    };
    let sql =
        |sql: &'static str| move |path: &Path| Connection::open(path).unwrap().execute_batch(sql).unwrap();
    refused("newer", &sql("PRAGMA user_version = 2"), "has schema 2");
    refused("foreign", &sql("PRAGMA application_id = 5"), "another program's");
    refused("row", &sql("UPDATE definitions SET value = '{'"), "damaged");
    refused("text", &|path| fs::write(path, "[network]\nmcc = 1\n").unwrap(), "damaged");
    refused("cut", &|path| fs::write(path, &fs::read(path).unwrap()[..5000]).unwrap(), "damaged");
}

#[test]
fn a_full_disk_refuses_whole_commits_and_takes_what_still_fits() {
    let (database, _) = Database::open(None, 0).unwrap();
    database.connection.execute_batch("PRAGMA max_page_count = 10").unwrap();
    let mut store = Store::serving(database).unwrap();
    assert!(!commit(&mut store, (0..1000).map(|ssi| name(ids(ssi, ssi), &"x".repeat(100))).collect()));
    assert_eq!(store.archive().lost_writes(), 1);
    assert!(commit(&mut store, vec![name(ids(1, 1), "fits")]));
}

#[test]
fn a_stalled_disk_never_holds_up_the_caller() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    let (mut database, _) = Database::open(Some(&path), 0).unwrap();
    database.write(&database::Batch::default()).unwrap();
    database.connection.busy_timeout(Duration::from_secs(600)).unwrap();
    let mut store = Store::serving(database).unwrap();
    let stall = Connection::open(&path).unwrap();
    stall.execute_batch("BEGIN IMMEDIATE").unwrap();
    store.commit(Ticket(1), vec![name(ids(1, 1), "early")]);
    let refusal = (2..).find_map(|ticket| {
        store.commit(Ticket(ticket), Vec::new());
        store.poll()
    });
    assert!(matches!(refusal, Some((Ticket(2..), false))));
    stall.execute_batch("COMMIT").unwrap();
    assert_eq!(store.done.recv(), Ok((Ticket(1), true)));
}

/// The child is this test again. It defines pairs for ever, and prints each that is acknowledged.
#[test]
fn two_hundred_kills_during_writes_lose_nothing_acknowledged() {
    const CHILD: &str = "CLEARWAY_TEST_STORE";
    let pair = |n: u32| vec![name(ids(n, n), "low"), name(ids(n + 1_000_000, n + 1_000_000), "high")];
    if let Some(path) = std::env::var_os(CHILD) {
        let (mut store, stored) = Store::open(Some(path.as_ref()), 10).unwrap();
        for n in stored.changes.len() as u32 / 2.. {
            store.add_call(CallId(1), json!(n));
            assert!(commit(&mut store, pair(n)));
            writeln!(std::io::stdout(), "\nacknowledged {n}").unwrap();
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    for kill in 0..200 {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .arg("two_hundred_kills")
            .env(CHILD, &path)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut acknowledged =
            lines.filter_map(|line| line.strip_prefix("acknowledged ")?.parse::<u32>().ok());
        let first = acknowledged.next().unwrap();
        // So that the kills fall at all stages of a write.
        std::thread::sleep(Duration::from_micros(kill * 17));
        child.kill().unwrap();
        child.wait().unwrap();
        let last = acknowledged.last().unwrap_or(first);

        // A copy is checked, so that the next child has the recovery to do.
        let copy = tempfile::tempdir().unwrap();
        for file in ["store.db", "store.db-wal"] {
            fs::copy(folder.path().join(file), copy.path().join(file)).unwrap();
        }
        let stored = Database::open(Some(&copy.path().join("store.db")), 10).unwrap().1.changes;
        assert_eq!(stored.len() % 2, 0, "half a commit");
        assert!(stored.len() / 2 > last as usize && pair(last).iter().all(|change| stored.contains(change)));
    }
}

/// Every later version must still read this file.
#[test]
fn a_file_of_schema_1_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store-1.db"), &path).unwrap();
    let (store, stored) = Store::open(Some(&path), 10).unwrap();
    let handset = Tsi { mni: Mni { mcc: 901, mnc: 9999 }, ssi: Ssi(101) };
    let owed =
        Change::Assign(Supplementary::Ppc, ids(500, 599), Some(Assignment::new(Edition::Of2026, true)));
    assert!(stored.changes.contains(&name(ids(500, 599), "Stewards")) && stored.changes.contains(&owed));
    let (cell, registration) =
        stored.registrations.iter().find(|placed| placed.1.handset == handset).unwrap();
    assert_eq!((cell.as_str(), registration.groups.contains_key(&Ssi(9001))), ("lab", true));
    assert!(!store.archive().calls(u64::MAX, 1).unwrap().is_empty());
}

#[test]
fn a_store_serves_one_station_under_any_of_its_names() {
    let folder = tempfile::tempdir().unwrap();
    let (path, link) = (folder.path().join("store.db"), folder.path().join("link.db"));
    let first = Store::open(Some(&path), 0).unwrap();
    std::os::unix::fs::symlink(&path, &link).unwrap();
    assert!(matches!(Store::open(Some(&link), 0), Err(StoreError::InUse { .. })));
    drop(first);
    assert!(Store::open(Some(&link), 0).is_ok());
}

#[test]
fn sqlite_is_without_the_wal_reset_bug() {
    assert!(rusqlite::version_number() >= 3_051_003, "{}", rusqlite::version());
}

#[test]
fn a_copy_that_is_put_back_is_not_mixed_with_the_log_of_a_killed_station() {
    let folder = tempfile::tempdir().unwrap();
    let (path, log) = (folder.path().join("store.db"), folder.path().join("store.db-wal"));
    let early = vec![name(ids(1, 1), "early")];
    assert!(commit(&mut Store::open(Some(&path), 0).unwrap().0, early.clone()));
    let copy = fs::read(&path).unwrap();
    let mut store = Store::open(Some(&path), 0).unwrap().0;
    assert!(commit(&mut store, (2..500).map(|ssi| name(ids(ssi, ssi), "late")).collect()));
    let stale = fs::read(&log).unwrap();
    drop(store);
    fs::write(&path, copy).unwrap();
    fs::write(&log, &stale).unwrap();
    assert_eq!(Store::open(Some(&path), 0).unwrap().1.changes, early);
    assert_eq!(fs::read(folder.path().join("store.db-wal.stale")).unwrap(), stale);
}

#[test]
fn a_full_disk_is_shown_and_records_wait_for_room() {
    let (database, _) = Database::open(None, 10).unwrap();
    database.connection.execute_batch("PRAGMA max_page_count = 10").unwrap();
    let store = Store::serving(database).unwrap();
    let (archive, record) = (store.archive(), json!("x".repeat(100_000)));
    store.add_call(CallId(1), record.clone());
    assert_eq!(archive.calls(u64::MAX, 10).unwrap(), []);
    assert_eq!(archive.problem().unwrap(), "it cannot be written: database or disk is full");
    archive.read(|database| database.connection.execute_batch("PRAGMA max_page_count = 1000")).unwrap();
    assert_eq!(archive.calls(u64::MAX, 10).unwrap(), [(1, record)]);
    assert_eq!((archive.problem(), archive.lost_writes()), (None, 0));
}

#[test]
fn a_file_of_schema_1_gains_running_calls_and_alarms_and_keeps_its_version() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store-1.db"), &path).unwrap();
    let (store, before) = Store::open(Some(&path), 100).unwrap();
    let old = store.archive().calls(u64::MAX, 100).unwrap();
    for call in [1, 2] {
        store.set_running(CallId(call), json!({"running": call}));
    }
    store.add_call(CallId(1), json!("ended"));
    store.archive().set_alarms(vec![json!("b"), json!("a")]);
    drop(store);
    for _ in 0..2 {
        let (store, after) = Store::open(Some(&path), 100).unwrap();
        assert_eq!(after, Stored { alarms: vec![json!("b"), json!("a")], ..before.clone() });
        let calls = store.archive().calls(u64::MAX, 100).unwrap();
        assert_eq!([&calls[0].1, &calls[1].1], [&json!({"running": 2}), &json!("ended")]);
        assert_eq!(calls[2..], old);
    }
    let version = Connection::open(&path).unwrap().query_row("PRAGMA user_version", [], |row| row.get(0));
    assert_eq!(version, Ok(1));
}
