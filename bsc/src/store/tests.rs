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
    (1..=5).for_each(|call| store.add_call(json!(call)));
    assert_eq!(store.call_log().read(u64::MAX, 2).unwrap(), [(5, json!(5)), (4, json!(4))]);
    assert_eq!(store.call_log().read(4, 10).unwrap(), [(3, json!(3))]);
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
    assert_eq!(store.lost_writes(), 1);
    assert!(commit(&mut store, vec![name(ids(1, 1), "fits")]));
}

#[test]
fn a_stalled_disk_never_holds_up_the_caller() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    let (database, _) = Database::open(Some(&path), 0).unwrap();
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
            store.add_call(json!(n));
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
    assert!(!store.call_log().read(u64::MAX, 1).unwrap().is_empty());
}
