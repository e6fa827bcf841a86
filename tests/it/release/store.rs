//! A store that the release wrote, with every kind of definition, an assignment, registrations and records.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value};

use super::{Release, assert_recorded, recorded};
use crate::openapi::description::Description;
use crate::program::built;
use crate::served::Served;

const LISTS: [&str; 4] = ["definitions", "directory", "handsets", "records"];

/// The rows of each list and the names of the metrics, from a station that has opened a copy of the store.
fn shown(program: &Path) -> Map<String, Value> {
    let folder = tempfile::tempdir().unwrap();
    for file in ["station.toml", "station.db"] {
        fs::copy(recorded(file), folder.path().join(file)).unwrap();
    }
    let station = Served::start(program, folder.path(), &["run", "station.toml"]);
    let mut shown = Map::new();
    for list in LISTS {
        shown.insert(list.into(), station.get(&format!("/api/v1/{list}?limit=1000"))["rows"].take());
    }
    let metrics = station.get("/metrics");
    let kinds = metrics.as_str().unwrap().lines().filter_map(|line| line.strip_prefix("# TYPE "));
    shown.insert("metrics".into(), kinds.collect());
    shown
}

/// Whether `now` has all that `then` had. Objects may have gained fields.
fn keeps(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(name, then)| now.get(name).is_some_and(|now| keeps(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| keeps(now, then))
        }
        _ => now == then,
    }
}

#[test]
fn the_store_opens_whole() {
    let shown = shown(built());
    for line in fs::read_to_string(recorded("station.jsonl")).unwrap().lines() {
        let (list, then): (String, Value) = serde_json::from_str(line).unwrap();
        assert!(shown[&list].as_array().unwrap().iter().any(|now| keeps(now, &then)), "lost: {line}");
    }
    let mut description = Description::closed();
    for list in LISTS {
        let page = serde_json::json!({ "rows": shown[list], "next": null });
        assert!(page["rows"][0].is_object(), "no {list}");
        description.check_answer(&format!("GET /api/v1/{list}"), 200, &page);
    }
}

#[test]
#[ignore = "needs the release's program: make compat"]
fn the_rows_are_what_the_release_shows_of_its_store() {
    let mut lines = String::new();
    for (list, rows) in shown(&Release::find().program) {
        for row in rows.as_array().unwrap() {
            lines += &format!("{}\n", serde_json::json!([list, row]));
        }
    }
    assert_recorded("station.jsonl", &lines);
}
