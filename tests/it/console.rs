//! The control API and `ctl`, against a station that runs on the virtual radio.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::openapi::description::Description;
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

/// In memory where possible. Every change waits for an fsync, which on a disk that is shared with builds
/// can outlast the station's patience.
fn folder(config: &str) -> TempDir {
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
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
        Self::of(Process::start(folder, &["run", "cell.toml"]))
    }

    fn of(mut process: Process) -> Self {
        process.wait_for("is on the air");
        let [_, log] = process.output();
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

#[test]
fn a_connection_outlives_an_answer_that_needs_no_body() {
    let folder = folder(CONFIG);
    let station = Station::start(folder.path());
    let head = |request: &str, more: &str| {
        let address = &station.address;
        format!("{request} HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {TOKEN}\r\n{more}\r\n\r\n")
    };
    let mut stream = TcpStream::connect(&station.address).unwrap();
    stream.write_all(head("DELETE /api/v1/calls/x", "content-length: 4").as_bytes()).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    write!(stream, "null{}", head("GET /api/v1/status", "connection: close")).unwrap();
    let answers = std::io::read_to_string(stream).unwrap();
    assert!(answers.starts_with("HTTP/1.1 400") && answers.contains("HTTP/1.1 200"), "{answers}");
}

#[test]
fn nothing_is_done_to_a_number_that_nobody_has() {
    let folder = folder(CONFIG);
    let station = Station::start(folder.path());
    station.ctl("remove subscriber 555").refused("555 is not listed");
    station.ctl("text 555 hello").refused("555 is neither");
    assert_eq!(station.json("definitions"), json!([]));
    for line in ["text 101 hello", "text 9001 hello", "text 16777215 hello", "remove subscriber 100-199"] {
        station.ctl(line).success();
    }
    station.ctl("remove subscriber 101").refused("101 is not listed");
}

#[test]
fn an_emergency_leaves_its_record_and_its_alarm_after_kill_9() {
    let config =
        CONFIG.replace("driver=clearway", "driver=clearway,socket=air").replace("id = 101", "id = '101-102'");
    let folder = folder(&config);
    let step = "[[step]]\nat = 6.0\nhandset = 101\ndo = 'call'\nkind = 'group'\nto = 9001\npriority = 15";
    fs::write(folder.path().join("air.toml"), config.replace("radio =", "# ") + HANDSETS + step).unwrap();
    let air = Process::start(folder.path(), &["air", "air.toml", "--socket", "air", "--json", "--lenient"]);
    let station = Station::start(folder.path());
    eventually(|| station.json("calls")[0]["connected_at"].as_u64());
    let alarm = eventually(|| Some(station.json("alarms")[0].take()).filter(Value::is_object));
    // The answer comes once all that was queued before it is written.
    assert_eq!(station.json("records"), json!([]));
    station.process.signal(Signal::KILL);
    drop(air);

    fs::write(folder.path().join("cell.toml"), CONFIG).unwrap();
    let station = Station::start(folder.path());
    let records = station.json("records");
    let record = &records[0];
    assert_eq!(
        json!([record["priority"], record["caller"]["ssi"], record["interrupted"], records[1]]),
        json!([15, 101, true, null])
    );
    assert!(record["connected_time"].as_f64().unwrap() <= record["ended_time"].as_f64().unwrap());
    Description::closed().check_answer("GET /api/v1/records", 200, &json!({"rows": records, "next": null}));
    let kept = station.json("alarms")[0].take();
    assert_eq!(["id", "time", "user", "alarm"].map(|key| kept[key] == alarm[key]), [true; 4], "{kept}");
    station.ctl(&format!("acknowledge {}", kept["id"])).success();
    station.process.signal(Signal::TERM).success();
    assert_eq!(Station::start(folder.path()).json("alarms"), json!([]));
}

#[test]
fn neither_a_second_station_nor_a_capture_gets_the_store() {
    let folder = folder(CONFIG);
    let refused = |more: &[&str], words| {
        let elsewhere = tempfile::tempdir().unwrap();
        let config = folder.path().join("cell.toml");
        let args = [&["run", config.to_str().unwrap()], more].concat();
        Process::start(elsewhere.path(), &args).end().refused(words);
    };
    let path = |name| folder.path().join(name).display().to_string();
    refused(&["--pcap", &path("cell.db")], "a file of the store");
    refused(&["--pcap", &path("cell.toml")], "is no capture");
    let station = Station::start(folder.path());
    refused(&[], "in use by another station");
    refused(&["--pcap", &path("cell.db")], "is no capture");
    station.ctl("set subscriber 101 ppc=14").success();
}

/// A limit on the size of the station's files stands in for the disk's.
#[test]
fn a_full_disk_shows_in_the_status() {
    let folder = folder(CONFIG);
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", "trap '' XFSZ; ulimit -f 2000; exec \"$0\" run cell.toml"])
        .arg(crate::program::built());
    shell.env("SOAPY_SDR_ROOT", folder.path()).env_remove("SOAPY_SDR_PLUGIN_PATH");
    let station =
        Station::of(Process::spawn(shell.env("XDG_STATE_HOME", folder.path()), folder.path(), "run"));
    assert_eq!(station.json("status")["store"], json!({"problem": null, "lost_writes": 0}));
    let rows: String = (10_000..20_000).map(|id| format!("{id},{}\n", "x".repeat(200))).collect();
    let sheet = folder.path().join("many.csv");
    fs::write(&sheet, format!("id,name\n{rows}")).unwrap();
    let import = station.ctl(&format!("import {}", sheet.display()));
    assert!(import.err.contains("the store cannot be written"), "{}", import.err);
    let status = station.ctl("status").success().out;
    assert!(status.contains("Writes to the store that were lost: 1"), "{status}");
    eventually(|| station.json("status")["store"]["problem"].is_null().then_some(()));
    station.ctl("set subscriber 101 ppc=14").success();
}
