//! The handlers refuse a request exactly if the description does.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::candidates::{STRANGE, candidates};
use super::description::Description;
use crate::program::built;
use crate::served::Served;

/// Refusals that depend on the network or on two keys together. The description gives those in words.
const BEYOND_A_SCHEMA: [&str; 5] = [
    "neither a subscriber nor a group",
    "already in a call",
    "no cell is called",
    "give either `users` or `range`",
    "choose an alphabet that holds it",
];

/// Compares the two verdicts. What is allowed may still name something that does not exist.
fn disagreement(is_allowed: bool, status: u16, answer: &Value) -> Option<String> {
    let cause = answer["error"].as_str().unwrap_or_default();
    let agrees = match status {
        200..300 => is_allowed,
        // An identity or a call beyond its bound is refused as one that does not exist.
        404 => is_allowed || cause.contains("16777216") || cause.contains("16384"),
        400 | 422 => !is_allowed || BEYOND_A_SCHEMA.iter().any(|words| cause.contains(words)),
        _ => false,
    };
    (!agrees).then(|| format!("is {}allowed, and got {status} {cause}", if is_allowed { "" } else { "not " }))
}

#[test]
fn every_bound_of_a_body_is_enforced_and_every_enforced_one_is_described() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Served::demo(built(), folder.path());
    let mut description = Description::as_published();
    let text = description.json.to_string();
    let (mut faults, mut sent) = (Vec::new(), 0);
    for (operation, _) in description.operations() {
        let pointer = Description::pointer(&operation, "requestBody/content/application~1json/schema");
        let Some(schema) = description.json.pointer(&pointer) else { continue };
        let ids = if operation.contains("groups") { "9001" } else { "700" };
        let request = operation.replace("{ids}", ids).replace("{handset}", "700").replace("{call}", "1");
        let (mut seen, mut verdicts) = (HashSet::new(), HashSet::new());
        for body in candidates(&description.json, schema) {
            if !seen.insert(body.to_string()) {
                continue;
            }
            let is_allowed = description.judge(&pointer, &body).is_ok();
            let (status, answer) = demo.send(&request, &body);
            description.check_answer(&operation, status, &answer);
            if let Some(fault) = disagreement(is_allowed, status, &answer) {
                faults.push(format!("{request} {:.200} {fault}", body.to_string()));
            }
            // The refusal of a strange key or word lists those that the handler knows.
            let cause = answer["error"].as_str().unwrap_or_default();
            let (_, known) = cause.split_once(&format!("`{STRANGE}`, expected")).unwrap_or_default();
            for word in known.split('`').skip(1).step_by(2) {
                if !text.contains(&format!("\"{word}\"")) {
                    faults.push(format!("{request}: describe `{word}` in console/src/api/schema"));
                }
            }
            verdicts.insert(is_allowed);
            sent += 1;
        }
        assert_eq!(verdicts.len(), 2, "{operation} was not tried on both sides");
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(sent > 1000, "only {sent} requests");
}

#[test]
fn the_longest_texts_are_taken_and_none_that_the_air_cannot_carry() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Served::demo(built(), folder.path());
    let send = |(letter, count): (&str, usize)| {
        demo.send("POST /api/v1/texts", &json!({"to": 101, "text": letter.repeat(count)})).0
    };
    assert_eq!([("a", 251), ("a", 252), ("€", 125), ("€", 126)].map(send), [204, 400, 204, 400]);
}

#[test]
fn every_parameter_is_checked_as_described() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Served::demo(built(), folder.path());
    let mut description = Description::as_published();
    let mut faults = Vec::new();
    for (operation, described) in description.operations() {
        for (at, parameter) in described["parameters"].as_array().into_iter().flatten().enumerate() {
            let pointer = Description::pointer(&operation, &format!("parameters/{at}/schema"));
            let name = parameter["name"].as_str().unwrap();
            for value in candidates(&description.json, &parameter["schema"]) {
                let is_allowed = description.judge(&pointer, &value).is_ok();
                // A URL has no null, and the stream of events has no end.
                if value.is_null() || (is_allowed && operation.ends_with("/events")) {
                    continue;
                }
                let text = value.as_str().map_or(value.to_string(), String::from);
                let request = match parameter["in"].as_str() {
                    Some("path") => operation.replace(&format!("{{{name}}}"), &text),
                    _ => format!("{operation}?{name}={text}"),
                };
                let body = match described["operationId"].as_str().unwrap() {
                    "import" => json!("id\n5\n"),
                    "act" => json!({"do": "release"}),
                    "retainCall" => json!({"party": 1, "crv": 0}),
                    _ if request.starts_with("PATCH") => json!({}),
                    _ => Value::Null,
                };
                let request = request.replace("{ids}", "77");
                let (status, answer) = demo.send(&request, &body);
                let cause = answer["error"].as_str().unwrap_or_default();
                let is_beyond = cause.contains("is listed as a") || cause.contains("no handset");
                if let Some(fault) = disagreement(is_allowed, status, &answer).filter(|_| !is_beyond) {
                    faults.push(format!("{request} {fault}"));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
