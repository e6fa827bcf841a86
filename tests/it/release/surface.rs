//! Commands, flags, configuration keys, routes and JSON fields.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use super::{Release, assert_recorded, recorded};
use crate::openapi::answers::tour;
use crate::openapi::description::Description;
use crate::program::{built, program_in};
use crate::served::Served;

/// A table of the configuration, with `%` for its keys.
const TABLES: [&str; 15] = [
    "%",
    "network = { % }",
    "preemption = { % }",
    "cell = [{ % }]",
    "cell = [{ radio = { % } }]",
    "subscriber = [{ % }]",
    "group = [{ % }]",
    "group = [{ pc = { % } }]",
    "group = [{ crv = { % } }]",
    "store = { % }",
    "console = { % }",
    "capture = { % }",
    "link = { % }",
    "link = { tls = { % } }",
    "link = { peer = [{ % }] }",
];

/// A line for each subcommand, argument, flag, variable and choice that the help of `command` has.
fn commands(program: &Path, command: &[&str], found: &mut BTreeSet<String>) {
    let help = program_in(program, Path::new("."), [command, &["-h"]].concat()).success().out;
    let name = [&["clearway"], command].concat().join(" ");
    found.insert(format!("command {name}"));
    let mut section = "";
    for line in help.lines().filter(|line| !line.is_empty()) {
        let entry = line.trim_start().split("  ").next().unwrap();
        if !line.starts_with(' ') {
            section = line;
        } else if section == "Commands:" && !line.starts_with("   ") && entry != "help" {
            commands(program, &[command, &[entry]].concat(), found);
        } else if entry.starts_with(['-', '<']) || (entry.starts_with('[') && !entry.contains(':')) {
            for form in entry.split(", ") {
                // The name of a flag's value is not typed, and so may change.
                let (flag, value) = form.split_once(' ').map_or((form, ""), |(flag, _)| (flag, " VALUE"));
                found.insert(format!("command {name} {flag}{value}"));
            }
        }
        for (label, end) in [("[env: ", ['=', ']']), ("[possible values: ", [']'; 2])] {
            if let Some((_, rest)) = line.split_once(label) {
                let words = rest.split(end).next().unwrap().split(", ");
                found.extend(words.map(|word| format!("command {name} {label}{word}]")));
            }
        }
    }
}

/// `check` answers a key that is like no other with all that its table has.
fn keys(program: &Path, found: &mut BTreeSet<String>) {
    let folder = tempfile::tempdir().unwrap();
    for table in TABLES {
        fs::write(folder.path().join("probe.toml"), table.replace('%', "zzzzzzzzzzzzzzzz = 1")).unwrap();
        let complaint = program_in(program, folder.path(), ["check", "probe.toml"]).err;
        let Some((_, names)) = complaint.split_once("use one of:") else { panic!("{complaint}") };
        let names = names.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        found.extend(
            names.filter(|name| !name.is_empty()).map(|name| format!("key {}", table.replace('%', name))),
        );
    }
}

fn routes(program: &Path, found: &mut BTreeSet<String>) {
    let folder = tempfile::tempdir().unwrap();
    let description = Served::demo(program, folder.path()).get("/api/v1/openapi.json");
    let resolved = |value: &Value| match value["$ref"].as_str() {
        Some(reference) => description.pointer(&reference[1..]).unwrap().clone(),
        None => value.clone(),
    };
    for (route, operation) in Description::of(description.clone()).operations() {
        found.insert(format!("route {route} is {}", operation["operationId"]));
        for parameter in operation["parameters"].as_array().into_iter().flatten() {
            found.insert(format!("route {route} takes {}", resolved(parameter)["name"]));
        }
        for status in operation["responses"].as_object().unwrap().keys() {
            found.insert(format!("route {route} answers {status}"));
        }
        let body = resolved(&operation["requestBody"]["content"]["application/json"]["schema"]);
        // An action has one schema for each `do`, and `openapi::requests` tries them all.
        if !route.contains("/simulated/") {
            for key in body["properties"].as_object().into_iter().flat_map(|keys| keys.keys()) {
                found.insert(format!("route {route} reads {key}"));
            }
        }
    }
}

/// A line for each value that is not null, with its path and its type. An event's kind is part of the path.
fn fields(path: &str, value: &Value, found: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(object) => {
            let event = value["event"].as_str().map_or(String::new(), |event| format!("({event})"));
            for (name, inner) in object {
                let name = if name.parse::<u32>().is_ok() { "N" } else { name };
                fields(&format!("{path}{event}.{name}"), inner, found);
            }
            return;
        }
        Value::Array(items) => {
            for item in items {
                fields(&format!("{path}[]"), item, found);
            }
            return;
        }
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    found.insert(format!("field {path}: {kind}"));
}

fn typed_surface(program: &Path) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    commands(program, &[], &mut found);
    keys(program, &mut found);
    routes(program, &mut found);
    found
}

fn answered_fields(program: &Path) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for (operation, _, answer) in tour(program).iter().filter(|(.., answer)| answer.is_object()) {
        fields(&format!("{operation} "), answer, &mut found);
    }
    found
}

#[track_caller]
fn assert_none_is_lost(name: &str, found: &BTreeSet<String>) {
    let released = fs::read_to_string(recorded(name)).unwrap();
    let lost: Vec<&str> = released.lines().filter(|line| !found.contains(*line)).collect();
    assert!(released.lines().count() > 100 && lost.is_empty(), "the release had:\n{}", lost.join("\n"));
}

fn as_text(lines: BTreeSet<String>) -> String {
    lines.into_iter().map(|line| line + "\n").collect()
}

#[test]
fn every_command_flag_key_and_route_is_still_there() {
    assert_none_is_lost("surface.txt", &typed_surface(built()));
}

#[test]
fn every_field_is_still_answered() {
    assert_none_is_lost("fields.txt", &answered_fields(built()));
}

#[test]
fn every_key_still_takes_its_values() {
    // `check` opens the files that [link] names. The seed is that of a key of zeros.
    let block = |name: &str, text: &str| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n");
    let seed = "SUAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEQ";
    let folder = tempfile::tempdir().unwrap();
    for name in ["clearway.creds", "ca.pem", "cert.pem", "key.pem"] {
        fs::write(folder.path().join(name), block("NATS USER JWT", "a.b.c") + &block("USER NKEY SEED", seed))
            .unwrap();
    }
    fs::copy(recorded("every-key.toml"), folder.path().join("every-key.toml")).unwrap();
    program_in(built(), folder.path(), ["check", "every-key.toml"]).success();
}

#[test]
#[ignore = "needs the release's program: make compat"]
fn the_lists_are_what_the_release_shows() {
    let Release { program, .. } = Release::find();
    program_in(&program, &recorded(""), ["check", "every-key.toml"]).success();
    assert_recorded("surface.txt", &as_text(typed_surface(&program)));
}

#[test]
#[ignore = "needs the release's program: make compat"]
fn the_fields_are_what_the_release_answers() {
    assert_recorded("fields.txt", &as_text(answered_fields(&Release::find().program)));
}

#[test]
#[ignore = "needs the release's source: make compat"]
fn every_scenario_of_the_release_is_still_read() {
    let mut read = 0;
    for topic in fs::read_dir(Release::find().source.join("scenarios")).unwrap() {
        for file in fs::read_dir(topic.unwrap().path()).into_iter().flatten() {
            let path = file.unwrap().path();
            if let Err(fault) = clearway_sim::Scenario::load(&path) {
                panic!("{}: {fault}", path.display());
            }
            read += 1;
        }
    }
    assert!(read > 50, "only {read} scenarios");
}
