//! Answers have every field that is promised, and no other.

use std::path::Path;

use clearway_bsc::runtime::RadioStatus;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::candidates::{STRANGE, candidates};
use super::description::Description;
use crate::program::built;
use crate::served::Served;

/// An operation, and the status and body of its answer.
pub type Exchange = (String, u16, Value);

/// Works the demo of `program` through a pre-emption, an alarm, a refusal and changes to the directory.
pub fn tour(program: &Path) -> Vec<Exchange> {
    let folder = tempfile::tempdir().unwrap();
    let demo = Served::demo(program, folder.path());
    let exchanges = std::cell::RefCell::new(Vec::new());
    let watch = |path: &str, wanted: &dyn Fn(&Value) -> bool| {
        let answers = demo.watch(&format!("/api/v1/{path}").replace("{radio}", "0"), wanted);
        let operation = format!("GET /api/v1/{}", path.split('?').next().unwrap());
        let last = answers.last().unwrap().clone();
        exchanges.borrow_mut().extend(answers.into_iter().map(|answer| (operation.clone(), 200, answer)));
        last
    };
    // `subject` stands in for the path's parameter.
    let send = |method: &str, path: &str, subject: &dyn ToString, body: Value| {
        let operation = format!("{method} /api/v1/{path}");
        let request = match operation.split_once('{') {
            Some((before, rest)) => [before, &subject.to_string(), rest.split_once('}').unwrap().1].concat(),
            None => operation.clone(),
        };
        let (status, answer) = demo.send(&request, &body);
        assert!(status < 300, "{request}: {answer}");
        exchanges.borrow_mut().push((operation, status, answer.clone()));
        answer
    };

    watch("radios/{radio}/display", &|display| display["spectrum_dbfs"][0].is_number());
    watch("status", &|status| status["handsets"] == 13);
    let mut group = json!({"members": [201, "300-310"], "important": [201], "ppc_non_member": 12});
    // The first release does not have this key.
    if program == built() {
        group["pc_non_member"] = json!({"high": 4});
    }
    send("PATCH", "groups/{ids}", &9002, group);
    send("PATCH", "subscribers/{ids}", &"800-810", json!({"data": {"pc": {"high": 3}}, "authorized": true}));
    send("DELETE", "subscribers/{ids}", &805, Value::Null);
    send("POST", "import", &"", json!("id,name,colour\n900,Gate,red\n"));
    let call = send("POST", "calls", &"", json!({"to": 9003, "priority": 3}))["call"].clone();
    send("PUT", "calls/{call}/crv", &call, json!({"party": clearway_cmce::OPERATOR, "crv": 0}));
    send("POST", "fillers", &"", json!({"priority": 1}));
    watch("status", &|status| status["calls"][2]["phase"] == "active");
    send("POST", "simulated/{handset}", &601, json!({"do": "call", "to": 9006, "priority": 15}));
    watch("history?limit=1000", &|page| {
        page["rows"].as_array().unwrap().iter().any(|row| row["decision"]["plan"] == "preempt")
    });
    watch("status", &|status| {
        status["calls"].as_array().unwrap().iter().any(|call| call["talker"]["ssi"] == 601)
    });
    let alarm = watch("status", &|status| status["alarms"][0].is_object())["alarms"][0]["id"].clone();
    send("DELETE", "alarms/{id}", &alarm, Value::Null);
    send("POST", "texts", &"", json!({"to": 101, "text": "hello"}));
    send("DELETE", "calls/{call}", &call, Value::Null);
    send("DELETE", "fillers", &"", Value::Null);
    watch("history?limit=1000", &|page| {
        page["rows"].as_array().unwrap().iter().any(|row| row["event"] == "short_data")
    });
    watch("records", &|page| page["rows"][2].is_object());
    watch("radios/{radio}/display", &|display| display["constellation"][0].is_array());
    for list in ["handsets?limit=3", "directory", "definitions?limit=1000"] {
        watch(list, &|page| page["rows"][0].is_object());
    }
    exchanges.into_inner()
}

#[test]
fn real_answers_are_as_described_from_the_first_spectrum_on() {
    let mut description = Description::closed();
    for (operation, status, answer) in tour(built()) {
        description.check_answer(&operation, status, &answer);
    }
    // The demo has no radio.
    description
        .judge("/components/schemas/Status/properties/radios", &json!([RadioStatus::default()]))
        .unwrap();
}

#[test]
fn the_served_description_is_the_committed_one() {
    let folder = tempfile::tempdir().unwrap();
    let served = Served::demo(built(), folder.path()).get("/api/v1/openapi.json");
    assert!(served == Description::as_published().json, "run `make openapi`");
}

/// Gives `T` every candidate of the schema. Returns those that are valid and that `T` reads and writes back
/// unchanged, after checking that the schema has every variant that `T` knows.
fn carried<T: Serialize + DeserializeOwned>(
    description: &Description,
    valid: &[Value],
    all: &[Value],
) -> Vec<Value> {
    let text = description.json.to_string();
    for candidate in all {
        let Err(error) = serde_json::from_value::<T>(candidate.clone()) else { continue };
        let error = error.to_string();
        let expected = error.strip_prefix(&format!("unknown variant `{STRANGE}`")).unwrap_or_default();
        for variant in expected.split('`').skip(1).step_by(2) {
            assert!(
                text.contains(&format!("\"{variant}\"")),
                "describe `{variant}` in console/src/api/schema"
            );
        }
    }
    let is_carried = |value: &&Value| T::deserialize(*value).is_ok_and(|typed| json!(typed) == **value);
    valid.iter().filter(is_carried).cloned().collect()
}

/// The candidates of a schema: the valid ones, and all.
fn samples(description: &mut Description, pointer: &str) -> (Vec<Value>, Vec<Value>) {
    let all = candidates(&description.json, description.json.pointer(pointer).unwrap());
    let is_plain = |value: &Value| !value.to_string().contains(&format!("\"{STRANGE}\":"));
    let valid = all.iter().filter(|value| is_plain(value) && description.judge(pointer, value).is_ok());
    (valid.cloned().collect(), all)
}

/// No tour raises every event. This covers the rare ones, and fails when a kind or a field is added to the
/// real type alone.
#[test]
fn events_are_described_as_their_types_write_them() {
    let mut description = Description::as_published();
    let (valid, all) = samples(&mut description, "/components/schemas/EventKind");
    let carried = [
        carried::<clearway_cmce::Event>(&description, &valid, &all),
        carried::<clearway_mobility::Event>(&description, &valid, &all),
        carried::<clearway_bsc::NetworkEvent>(&description, &valid, &all),
    ]
    .concat();
    assert!(valid.len() > 500, "{}", valid.len());
    assert_eq!(valid.iter().find(|event| !carried.contains(event)), None);
}

#[test]
fn definitions_are_described_as_their_type_writes_them() {
    let mut description = Description::as_published();
    let (mut valid, all) = samples(&mut description, "/components/schemas/Definition");
    // A network may be read from text, but is never written so.
    valid.retain(|value| !value["value"]["area"]["networks"][0].is_string());
    let carried = carried::<clearway_cmce::Definition>(&description, &valid, &all);
    assert!(valid.len() > 50, "{}", valid.len());
    assert_eq!(valid.iter().find(|definition| !carried.contains(definition)), None);
}
