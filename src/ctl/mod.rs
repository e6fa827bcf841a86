//! `clearway ctl`: all that the web page does, from a shell.

mod client;
mod table;

use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use clearway_air::SsiRange;
use clearway_sdr_config::{CodePage, ConsoleConfig, Decoded, Sheet, parse_ids, read_bytes};
use serde_json::{Value, json};

use crate::{Failure, Outcome};
use client::Client;
use table::{Column, table};

#[derive(clap::Args)]
pub struct Args {
    /// The station's console
    #[arg(long, global = true, env = "CLEARWAY_URL", default_value_t = format!("http://{}", ConsoleConfig::DEFAULT_LISTEN))]
    url: String,
    /// Its token, if it has one. The variable keeps it out of the list of processes
    #[arg(long, global = true, env = "CLEARWAY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show cells, calls, links, radios, alarms and refused handsets
    Status,
    /// List the calls that are up or queued
    Calls,
    /// List registered handsets with their level, frequency error and timing error
    Handsets,
    /// Show the radios' health and missed deadlines
    Radios,
    /// Print the uplink spectrum; with --json also the last burst's constellation
    Spectrum {
        /// The radio's position in `radios`
        #[arg(default_value_t = 0)]
        radio: usize,
    },
    /// Print events as they happen
    Watch,
    /// Print recent events
    History,
    /// Print a recent call's decisions and messages
    Explain { call: u16 },
    /// List call records, newest first
    Records {
        #[arg(long, default_value_t = 50)]
        limit: usize,
        /// Print all of them as CSV
        #[arg(long, conflicts_with = "limit")]
        csv: bool,
    },
    /// Print the Prometheus metrics
    Metrics,
    /// Start a call from the network side
    Call {
        /// A subscriber or a group; without one the call only occupies a channel
        to: Option<u32>,
        #[command(flatten)]
        terms: Terms,
    },
    /// Occupy every free channel of a cell with filler calls
    Fill(Terms),
    /// Release every filler call
    ClearFillers,
    /// Release a call
    Release { call: u16 },
    /// Ask for a call's retention value on behalf of one of its parties
    Retain {
        /// The call's number, as `calls` shows it
        call: u16,
        /// The caller or the called user, whose limit applies
        party: u32,
        /// 0 to 3
        crv: u8,
    },
    /// Send a text to a subscriber, a group, or 16777215 for all
    Text { to: u32, text: String },
    /// List the emergency alarms that are not acknowledged
    Alarms,
    /// Acknowledge an alarm
    Acknowledge { alarm: u64 },
    /// List the handsets that were refused
    Refusals,
    /// List a handset, so that it may register
    Admit { issi: u32 },
    /// List subscribers and groups with their priorities, retention values and areas
    Directory,
    /// Add or change subscribers or groups
    Set {
        kind: Kind,
        #[command(flatten)]
        target: Target,
        /// Keys of the configuration, such as ppc=14 or pc='{low=3,high=8}'; KEY= withdraws one
        #[arg(value_name = "KEY=VALUE", value_parser = key_value)]
        keys: Vec<(String, Value)>,
    },
    /// Remove subscribers or groups, also those in the file
    Remove {
        kind: Kind,
        #[command(flatten)]
        target: Target,
    },
    /// List what was defined while running
    Definitions,
    /// Forget what was defined while running, so that the file shows again
    Reset(Target),
    /// Import subscribers and groups from a CSV file: all rows or none
    Import {
        file: PathBuf,
        /// The code page of a CSV file that is not Unicode, such as windows-1250; by default windows-1252
        #[arg(long, value_name = "NAME")]
        encoding: Option<CodePage>,
    },
    /// Read the configuration again
    Reload,
    /// Work a simulated handset of the demo
    Act {
        issi: u32,
        /// The keys of a scenario's step, such as do=call to=9001 priority=15
        #[arg(value_name = "KEY=VALUE", value_parser = key_value, required = true)]
        keys: Vec<(String, Value)>,
    },
}

#[derive(clap::Args, serde::Serialize)]
struct Terms {
    /// 0 to 15
    #[arg(long, default_value_t = 1)]
    priority: u8,
    /// The call retention value, 0 to 3
    #[arg(long, default_value_t = 0)]
    crv: u8,
    /// The cell's name; by default the first
    #[arg(long)]
    cell: Option<String>,
    /// End the call after this long
    #[arg(long)]
    seconds: Option<f64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Subscriber,
    Group,
}

#[derive(clap::Args)]
struct Target {
    /// An identity, or a range such as 100-199
    #[arg(value_parser = parse_ids)]
    ids: SsiRange,
    /// Also send the change to the handsets, until they acknowledge it
    #[arg(long)]
    assign: bool,
}

impl Target {
    fn path(&self, kind: Option<Kind>) -> String {
        let list = kind
            .map_or("definitions", |kind| if matches!(kind, Kind::Group) { "groups" } else { "subscribers" });
        format!("{list}/{}?acknowledge={}", self.ids, self.assign)
    }
}

/// The value is TOML, or else plain text.
fn key_value(pair: &str) -> Result<(String, Value), String> {
    let (key, text) = pair.split_once('=').ok_or("write KEY=VALUE")?;
    let as_toml = text.parse::<toml::Value>().ok().filter(|_| !["name", "text"].contains(&key));
    Ok((
        key.into(),
        if text.is_empty() { Value::Null } else { as_toml.map_or(text.into(), |value| json!(value)) },
    ))
}

/// A point in a key goes into a table, as in `speech.ppc`.
fn object(pairs: Vec<(String, Value)>) -> Value {
    let mut object = json!({});
    for (key, value) in pairs {
        *key.split('.').fold(&mut object, |table, part| {
            if !table.is_object() {
                *table = json!({});
            }
            &mut table[part]
        }) = value;
    }
    object
}

pub fn run(args: Args) -> Outcome {
    let client = Client::new(&args.url, args.token);
    let (out, nothing) = (&mut io::stdout().lock(), &Value::Null);
    let of_status = |key: &str| client.get("status").map(|mut status| status[key].take());
    let all = |path: &str| client.rows(path, usize::MAX);
    let copy = |path, out: &mut dyn Write| {
        Ok(io::copy(&mut client.open("GET", path, "text/plain", &[])?, out).map(drop)?)
    };
    let (answer, columns): (Value, &[Column]) = match args.action {
        Action::Watch => return watch(&client, args.json, out),
        Action::Metrics => return copy("/metrics", out),
        Action::Records { csv: true, .. } => return copy("records.csv", out),
        Action::Status if !args.json => {
            return Ok(out.write_all(overview(&client.get("status")?).as_bytes())?);
        }
        Action::Status => (client.get("status")?, &[]),
        Action::Calls => (of_status("calls")?, table::CALLS),
        Action::Radios => (of_status("radios")?, table::RADIOS),
        Action::Alarms => (of_status("alarms")?, table::ALARMS),
        Action::Refusals => (of_status("refusals")?, table::REFUSALS),
        Action::Handsets => (all("handsets")?, table::HANDSETS),
        Action::Directory => (all("directory")?, table::DIRECTORY),
        Action::Definitions if args.json => (all("definitions")?, &[]),
        Action::Definitions => (table::definitions_in_words(&all("definitions")?), table::DEFINITIONS),
        Action::History => (all("history")?, table::EVENTS),
        Action::Explain { call } => (story(call, all("history")?)?, table::EVENTS),
        Action::Records { limit, .. } => (client.rows("records", limit.max(1))?, table::RECORDS),
        Action::Spectrum { radio } => (spectrum(&client, radio, args.json)?, table::SPECTRUM),
        Action::Call { to, terms } => {
            let mut call = json!(terms);
            call["to"] = json!(to);
            (client.send("POST", "calls", &call)?, &[])
        }
        Action::Fill(terms) => (client.send("POST", "fillers", &json!(terms))?, &[]),
        Action::ClearFillers => (client.send("DELETE", "fillers", nothing)?, &[]),
        Action::Release { call } => (client.send("DELETE", &format!("calls/{call}"), nothing)?, &[]),
        Action::Retain { call, party, crv } => {
            (client.send("PUT", &format!("calls/{call}/crv"), &json!({ "party": party, "crv": crv }))?, &[])
        }
        Action::Text { to, text } => (client.send("POST", "texts", &json!({ "to": to, "text": text }))?, &[]),
        Action::Acknowledge { alarm } => (client.send("DELETE", &format!("alarms/{alarm}"), nothing)?, &[]),
        Action::Admit { issi } => (client.send("PATCH", &format!("subscribers/{issi}"), &json!({}))?, &[]),
        Action::Set { kind, target, keys } => {
            (client.send("PATCH", &target.path(Some(kind)), &object(keys))?, &[])
        }
        Action::Remove { kind, target } => (client.send("DELETE", &target.path(Some(kind)), nothing)?, &[]),
        Action::Reset(target) => (client.send("DELETE", &target.path(None), nothing)?, &[]),
        Action::Import { file, encoding } => (import(&client, &file, encoding)?, &[]),
        Action::Reload => (client.send("POST", "reload", nothing)?, &[]),
        Action::Act { issi, keys } => {
            (client.send("POST", &format!("simulated/{issi}"), &object(keys))?, &[])
        }
    };
    Ok(match answer {
        Value::Null if args.json => writeln!(out, "{{}}"),
        Value::Null => Ok(()),
        _ if args.json => writeln!(out, "{answer}"),
        Value::Array(_) => write!(out, "{}", table(columns, &answer)),
        _ => writeln!(out, "{}", table::words(&answer)),
    }?)
}

fn import(client: &Client, file: &Path, encoding: Option<CodePage>) -> Result<Value, Failure> {
    // Read here first, so that a fault is told with the file's name.
    let (name, mut bytes) = (file.display().to_string(), read_bytes(file)?);
    for note in Sheet::read(&name, &bytes, encoding)?.notes {
        writeln!(io::stderr(), "{name}: {note}")?;
    }
    bytes = Decoded::new(&name, &bytes, encoding)?.text.into();
    client.upload("POST", "import", "text/csv", &bytes)
}

fn overview(status: &Value) -> String {
    let parts = [
        ("cells", table::CELLS),
        ("calls", table::CALLS),
        ("links", table::LINKS),
        ("radios", table::RADIOS),
        ("alarms", table::ALARMS),
        ("refusals", table::REFUSALS),
        ("simulated", table::SIMULATED),
    ];
    let filled = parts.iter().filter(|(key, _)| !status[key][0].is_null());
    let tables: String = filled.map(|(key, columns)| format!("\n{}", table(columns, &status[key]))).collect();
    let mut trouble = String::new();
    if status["store"]["problem"].is_string() {
        trouble += &format!("THE STORE IS IN TROUBLE: {}\n", table::words(&status["store"]["problem"]));
    }
    if let Some(lost @ 1..) = status["store"]["lost_writes"].as_u64() {
        trouble += &format!("Writes to the store that were lost: {lost}\n");
    }
    format!(
        "Network {}, {} handsets registered\n{trouble}{tables}",
        table::words(&status["network"]),
        status["handsets"]
    )
}

/// The events of the newest call with this identifier, and those of its victims from its request on.
fn story(call: u16, history: Value) -> Result<Value, Failure> {
    let events = history.as_array().map_or(&[][..], Vec::as_slice);
    let start = events.iter().rposition(|event| event["event"] == "call_requested" && event["call"] == call);
    let events = &events[start.ok_or_else(|| {
        Failure::failed(format_args!("call {call} is not among the recent events; see `records`"))
    })?..];
    let taken = events.iter().filter(|event| event["preempted_by"] == call || event["by"] == call);
    let victims: Vec<&Value> = taken.map(|event| &event["call"]).collect();
    Ok(events
        .iter()
        .filter(|event| event["call"] == call || victims.contains(&&event["call"]))
        .cloned()
        .collect())
}

fn spectrum(client: &Client, radio: usize, whole: bool) -> Result<Value, Failure> {
    // The first request has a picture taken.
    let path = format!("radios/{radio}/display");
    client.get(&path)?;
    std::thread::sleep(std::time::Duration::from_millis(200));
    let display = client.get(&path)?;
    let Some(levels) = display["spectrum_dbfs"].as_array().filter(|_| !whole) else { return Ok(display) };
    let [centre, span] = ["centre_hz", "span_hz"].map(|key| display[key].as_f64().unwrap_or_default());
    let hz = |bin: usize| (centre + span * (bin as f64 / levels.len() as f64 - 0.5)).round() as i64;
    Ok(levels.iter().enumerate().map(|(bin, level)| json!({ "hz": hz(bin), "dbfs": level })).collect())
}

/// The server ends a connection now and then, so this goes on from where it was.
fn watch(client: &Client, as_json: bool, out: &mut impl Write) -> Outcome {
    let mut seen = client.get("status")?["seq"].as_u64().unwrap_or_default();
    loop {
        let stream = client.open("GET", &format!("events?from={}", seen + 1), "text/plain", &[])?;
        for line in BufReader::new(stream).lines().map_while(Result::ok) {
            let Some(event) =
                line.strip_prefix("data:").and_then(|data| serde_json::from_str::<Value>(data).ok())
            else {
                continue;
            };
            seen = event["seq"].as_u64().unwrap_or(seen);
            if as_json {
                writeln!(out, "{event}")
            } else {
                writeln!(out, "{}  {}", table::cell(&event, "/time"), table::cell(&event, "/line"))
            }?;
        }
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_overview_speaks_of_the_store_only_when_it_is_in_trouble() {
        let shown = |store: Value| {
            overview(&json!({ "network": {"mcc": 901, "mnc": 1}, "handsets": 0, "store": store }))
        };
        let first = "Network 901-1, 0 handsets registered\n";
        assert_eq!(shown(json!({"problem": null, "lost_writes": 0})), first);
        assert_eq!(
            shown(json!({"problem": "its disk is full", "lost_writes": 0})),
            format!("{first}THE STORE IS IN TROUBLE: its disk is full\n")
        );
    }
}
