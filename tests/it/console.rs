//! The control API and `ctl`, against a station that runs on the virtual radio.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::program::{Ran, clearway_in};
use crate::two_processes::Process;

const TOKEN: &str = "a-token-for-the-tests";
const CONFIG: &str = r#"
[network]
mcc = 901
mnc = 9999
[console]
listen = "127.0.0.1:0"
token = "a-token-for-the-tests"
[[cell]]
name = "lab"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
radio = { device = "driver=clearway" }
[[subscriber]]
id = 101
ppc = 12
[[group]]
id = 9001
"#;

struct Station {
    process: Process,
    address: String,
}

fn folder(config: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("cell.toml"), config).unwrap();
    folder
}

#[track_caller]
fn eventually<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match found() {
            Some(value) => return value,
            None => assert!(start.elapsed() < Duration::from_secs(90), "it never happened"),
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl Station {
    fn start(folder: &Path) -> Self {
        let mut process = Process::start(folder, &["run", "cell.toml"]);
        process.wait_for("is on the air");
        let log = fs::read_to_string(folder.join("run.err")).unwrap();
        let address = log.split("http://").nth(1).unwrap().split('/').next().unwrap().into();
        Self { process, address }
    }

    /// The words of `line` are separated by spaces.
    fn ctl(&self, line: &str) -> Ran {
        clearway_in(
            Path::new("."),
            ["ctl", "--url", &self.address, "--token", TOKEN].into_iter().chain(line.split(' ')),
        )
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        self.ctl(&format!("--json {line}")).success().json_lines().remove(0)
    }

    fn entry(&self, id: u32) -> Value {
        let rows = self.json("directory");
        rows.as_array()
            .unwrap()
            .iter()
            .find(|row| row["first"] == id)
            .map_or(Value::Null, |row| row["entry"].clone())
    }

    /// `head` replaces a header of the same name.
    fn send(&self, request: &str, head: &str, body: &str) -> TcpStream {
        let usual = [
            format!("host: {}", self.address),
            format!("authorization: Bearer {TOKEN}"),
            format!("content-length: {}", body.len()),
        ];
        let kept =
            usual.iter().map(String::as_str).chain(["content-type: application/json", "connection: close"]);
        let headers = kept
            .filter(|line| line.split(':').next() != head.split(':').next())
            .chain([head].into_iter().filter(|head| !head.is_empty()));
        let mut stream = TcpStream::connect(&self.address).unwrap();
        // The station may refuse before it has read it all.
        _ = write!(
            stream,
            "{request} HTTP/1.1\r\n{}\r\n\r\n{body}",
            headers.collect::<Vec<_>>().join("\r\n")
        );
        stream
    }

    fn status_of(&self, request: &str, head: &str, body: &str) -> u16 {
        let mut start = [0; 12];
        self.send(request, head, body).read_exact(&mut start).unwrap();
        std::str::from_utf8(&start[9..]).unwrap().parse().unwrap()
    }
}

#[test]
fn strangers_and_oversized_requests_are_refused() {
    let folder = folder(CONFIG);
    let station = Station::start(folder.path());
    let status = |head| station.status_of("GET /api/v1/status", head, "");
    let own_origin = format!("origin: http://{}", station.address);
    assert_eq!(["", "host: localhost", &own_origin].map(status), [200; 3]);
    assert_eq!(["authorization: Bearer wrong", "authorization: Bearer "].map(status), [401; 2]);
    let foreign = [
        "host: rebound.invalid",
        "origin: http://rebound.invalid",
        "origin: null",
        "sec-fetch-site: cross-site",
    ];
    assert_eq!(foreign.map(status), [403; 4]);
    assert_eq!(station.status_of("GET /metrics", "authorization: none", ""), 401);
    assert_eq!(station.status_of("POST /api/v1/calls", "content-type: text/plain", "{}"), 415);
    assert_eq!(station.status_of("POST /api/v1/texts", "", &" ".repeat((256 << 10) + 1)), 413);
    assert_eq!(
        station.status_of("PATCH /api/v1/groups/5", "", &format!("{{\"areas\":{}", "[".repeat(100_000))),
        400
    );
    assert_eq!(station.json("calls"), json!([]));

    // Every operation that the description has is served.
    let description: Value = serde_json::from_str(include_str!("../../console/openapi.json")).unwrap();
    for (path, methods) in description["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let request = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            assert!(![404, 405].contains(&station.status_of(&request, "", "")), "{request}");
        }
    }
}

#[test]
fn an_operator_fills_the_cell_and_pre_empts_while_a_client_is_stuck() {
    let folder = folder(CONFIG);
    let station = Station::start(folder.path());
    let _never_read = station.send("GET /api/v1/events?from=0", "", "");
    station.ctl("set group 9001 name==1+1,\"x\"\u{1b}[2J").success();
    assert_eq!(station.json("fill --priority 4")["calls"].as_array().unwrap().len(), 3);
    eventually(|| station.json("calls")[2]["places"][0].as_object().map(drop));
    let call = station.json("call 9001 --priority 15 --seconds 0.5")["call"].clone();
    let records = eventually(|| Some(station.json("records")).filter(|records| records[1].is_object()));
    assert_eq!(
        [&records[1]["cause"], &records[1]["preempted_by"], &records[0]["priority"]],
        [&json!(9), &call, &json!(15)]
    );
    assert!(station.ctl(&format!("explain {call}")).success().out.contains("taken: the least protected"));
    assert!(station.ctl("records --csv").success().out.contains(",\"'=1+1,\"\"x\"\""));
    assert!(!station.ctl("directory").success().out.contains('\u{1b}'));
    let metrics = station.ctl("metrics").success().out;
    for line in [
        "clearway_preemptions_total 1",
        "clearway_channels{cell=\"lab\"} 3",
        "clearway_radio_up{radio=\"lab\"} 1",
    ] {
        assert!(metrics.contains(line), "{line} in {metrics}");
    }
    station.ctl("clear-fillers").success();
    eventually(|| (station.json("calls") == json!([])).then_some(()));
    station.ctl("release 77").refused("there is no call 77");
    station.ctl("call --priority 16").refused("0 to 15");
    assert!(station.ctl("status").success().out.contains("running"));
}

#[test]
fn a_failed_edit_import_or_reload_changes_nothing() {
    let folder = folder(CONFIG);
    let station = Station::start(folder.path());
    let before = station.json("directory");
    station.ctl("set subscriber 101 name=A ppc=3").refused("12 to 14");
    station.ctl("set subscriber 101 nmae=A").refused("did you mean `name`?");
    let sheet = folder.path().join("radios.csv");
    fs::write(&sheet, "id;name\n102;B\n9001;C\n").unwrap();
    station.ctl(&format!("import {}", sheet.display())).refused("9001 is listed as a group");
    let reload = |config: String| {
        fs::write(folder.path().join("cell.toml"), config).unwrap();
        station.ctl("reload")
    };
    let raised = CONFIG.replace("ppc = 12", "ppc = 14");
    reload(raised.replace("9001", "-1")).refused("cell.toml:19");
    reload(raised.replace("438.025", "438.05")).refused("restart");
    assert_eq!(station.json("directory"), before);

    reload(raised).success();
    fs::write(&sheet, "id;name\n102;B\n").unwrap();
    station.ctl(&format!("import {}", sheet.display())).success();
    station.ctl("set subscriber 101 data.ppc= crv.max=2").success();
    let crv = json!({"default": 0, "max": 2});
    assert_eq!(
        station.entry(101),
        json!({"id": 101, "speech": {"ppc": 14, "crv": crv}, "data": {"crv": crv}})
    );
    station.ctl("reset 101").success();
    assert_eq!(
        [101, 102].map(|id| station.entry(id)),
        [json!({"id": 101, "ppc": 14}), json!({"id": 102, "name": "B"})]
    );
}

const HANDSETS: &str = r#"
[sim]
duration = 600
[[handset]]
issi = 101
groups = [9001]
[[handset]]
issi = 102
groups = [9001]
"#;

#[test]
fn what_was_acknowledged_outlives_kill_9_and_handsets_are_served_again() {
    let config =
        CONFIG.replace("driver=clearway", "driver=clearway,socket=air").replace("id = 101", "id = '101-102'");
    let folder = folder(&config);
    fs::write(folder.path().join("air.toml"), config.replace("radio =", "# ") + HANDSETS).unwrap();
    let _air = Process::start(folder.path(), &["air", "air.toml", "--socket", "air", "--json", "--lenient"]);
    let station = Station::start(folder.path());
    eventually(|| (station.json("handsets")[1]["groups"] == json!([9001])).then_some(()));
    station.ctl("set subscriber 101 ppc=14").success();
    assert_eq!(station.process.signal(Signal::KILL).code, None);

    let station = Station::start(folder.path());
    assert_eq!(station.entry(101)["ppc"], 14);
    assert_eq!(station.json("handsets")[1]["groups"], json!([9001]));
    // The handsets take a while to find the cell again, and miss what is sent before that.
    eventually(|| {
        station.ctl("text 9001 again").success();
        std::thread::sleep(Duration::from_millis(500));
        fs::read_to_string(folder.path().join("air.out")).unwrap().contains("\"again\"").then_some(())
    });
}

#[test]
fn a_damaged_store_keeps_the_station_off_the_air() {
    let folder = folder(CONFIG);
    fs::write(folder.path().join("cell.db"), "not a database, and long enough to be told from one").unwrap();
    let ran = Process::start(folder.path(), &["run", "cell.toml"]).end();
    assert!(!ran.err.contains("on the air"));
    ran.refused("cell.db is damaged");
}
