//! Two networks and a remote site as real processes, joined by a real broker on loopback. The air
//! runs in real time here, so the tests wait for events and never for times.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::program::{built, clearway_in, json_lines};
use crate::two_processes::Process;

/// The program for the controller in the folder `far`, and the one for everything else.
pub struct Builds {
    pub far: PathBuf,
    pub others: PathBuf,
}

pub struct Bench {
    builds: Builds,
    root: tempfile::TempDir,
    port: u16,
}

impl Bench {
    fn new() -> Self {
        Self::of(Builds { far: built().into(), others: built().into() })
    }

    pub fn of(builds: Builds) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { builds, root: tempfile::tempdir().unwrap(), port }
    }

    fn folder(&self, name: &str) -> PathBuf {
        let folder = self.root.path().join(name);
        fs::create_dir_all(&folder).unwrap();
        folder
    }

    pub fn broker(&self, options: &[&str]) -> Process {
        // Debian keeps it off an ordinary user's path.
        let program =
            Some("/usr/sbin/nats-server").filter(|path| Path::new(path).exists()).unwrap_or("nats-server");
        let mut command = Command::new(program);
        command.args(["--addr", "127.0.0.1", "--port", &self.port.to_string()]).args(options);
        let mut broker = Process::spawn(&mut command, self.root.path(), "broker");
        broker.wait_for("Server is ready");
        broker
    }

    /// Network `mnc` with one cell, linked to the other of 1 and 2. It is also the start of a scenario.
    pub fn network(&self, mnc: u8, cell: &str, link: &str) -> String {
        format!(
            "[network]\nmcc = 901\nmnc = {mnc}\nadmit = 'all'\n[console]\nlisten = '127.0.0.1:0'\n\
             [link]\nserver = 'nats://127.0.0.1:{}'\npeer = [{{ mcc = 901, mnc = {} }}]\n{link}\n\
             [[cell]]\nname = 'cell{mnc}'\nlocation_area = 1\ncolour_code = 1\ncarriers = ['43{mnc} MHz']\n\
             duplex_spacing = '10 MHz'\n{cell}\n",
            self.port,
            3 - mnc
        )
    }

    pub fn start(&self, folder: &str, command: &str, text: &str, more: &[&str]) -> Process {
        let program = if folder == "far" { &self.builds.far } else { &self.builds.others };
        let (folder, file) = (self.folder(folder), format!("{command}.toml"));
        fs::write(folder.join(&file), text).unwrap();
        Process::start_program(program, &folder, &[&[command, &file], more].concat())
    }

    pub fn air(&self, mnc: u8, folder: &str, people: &str) -> Process {
        let scenario = format!("{people}\nsim = {{ duration = 600 }}\n{}", self.network(mnc, "", ""));
        self.start(folder, "air", &scenario, &["--socket", "air", "--json"])
    }

    fn publish(&self, subject: &str, payload: &str) {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        write!(stream, "CONNECT {{}}\r\nPUB {subject} {}\r\n{payload}\r\nPING\r\n", payload.len()).unwrap();
        assert!(BufReader::new(stream).lines().any(|line| line.unwrap() == "PONG"));
    }
}

pub const RADIO: &str = "[cell.radio]\ndevice = 'driver=clearway,socket=air'";

/// 103 and 104 keep to themselves. 105 calls the other network, and then 101 has an emergency.
const HOME: &str = r#"
handset = [{ issi = 101, groups = [9001] }, { issi = 103, groups = [9002] }, { issi = 104, groups = [9002] }, { issi = 105 }]
step = [
  { at = 6.0, handset = 103, do = "call", kind = "group", to = 9002 },
  { at = 8.0, handset = 105, do = "call", to = "901-2-205", priority = 5 },
  { at = 11.0, handset = 101, do = "call", to = 9001, kind = "group", priority = 15 },
]"#;

/// With 205's call the cell is full.
const AT_THE_SITE: &str = r#"
handset = [{ issi = 201, groups = [9003] }, { issi = 202, groups = [9004] }, { issi = 204, groups = ["901-1-9001"] }, { issi = 205 }]
step = [
  { at = 6.0, handset = 201, do = "call", kind = "group", to = 9003, priority = 1 },
  { at = 6.5, handset = 202, do = "call", kind = "group", to = 9004, priority = 5 },
]"#;

/// Waits until `handset` has had `event` that many times, and returns the last.
#[track_caller]
pub fn wait(air: &mut Process, handset: u32, event: &str, times: usize) -> serde_json::Value {
    let found = |air: &Process| {
        let [out, _] = air.output();
        let lines = json_lines(&out[..out.rfind('\n').unwrap_or(0)]).into_iter();
        lines.filter(|line| line["handset"] == handset && line["event"] == event).nth(times - 1)
    };
    air.wait_until(&format!("{event} of {handset}"), |air| found(air).is_some());
    found(air).unwrap()
}

#[test]
fn an_emergency_crosses_the_link_and_all_rejoin_after_the_broker_or_a_peer_dies() {
    an_emergency_crosses_and_all_rejoin(&Bench::new());
}

pub fn an_emergency_crosses_and_all_rejoin(bench: &Bench) {
    let broker = bench.broker(&[]);
    let remote = bench.network(2, &format!("remote = true\n{RADIO}"), "");
    let mut far = bench.start("far", "run", &remote, &[]);
    far.wait_for("connected to the broker");
    let (mut home_air, mut site_air) = (bench.air(1, "home", HOME), bench.air(2, "site", AT_THE_SITE));
    let mut home = bench.start("home", "run", &bench.network(1, RADIO, ""), &[]);
    let mut site = bench.start("site", "site", &remote, &[]);

    assert_eq!(wait(&mut site_air, 201, "released", 1)["cause"], 9);
    assert_eq!(wait(&mut site_air, 204, "connected", 1)["priority"], 15);
    for (from, payload) in [("901-2", "{"), ("901-3", "{}")].repeat(5) {
        bench.publish(&format!("clearway.901-1.{from}"), payload);
    }
    home.wait_for("from a stranger: 10");
    std::thread::sleep(std::time::Duration::from_secs(1));

    broker.signal(Signal::KILL);
    for handset in [202, 204, 205] {
        assert_eq!(wait(&mut site_air, handset, "released", 1)["cause"], 3);
    }
    let heard = wait(&mut site_air, 204, "heard", 1);
    assert!(heard["from"] == 101 && heard["frames"].as_u64() > Some(0), "{heard}");
    assert_eq!(wait(&mut home_air, 105, "released", 1)["cause"], 3);
    site.wait_for("cut off from the controller");
    far.wait_for("cell 0 is out of service");

    // The emergency has gone on at home, and reaches the site again by late entry.
    let _broker = bench.broker(&[]);
    wait(&mut site_air, 204, "connected", 2);
    far.signal(Signal::KILL);
    wait(&mut site_air, 204, "released", 2);
    let far = bench.start("far", "run", &remote, &[]);
    wait(&mut site_air, 204, "connected", 3);

    let seen = [home_air, site_air].map(|air| json_lines(&air.signal(Signal::TERM).out)).concat();
    let bad = |line: &&serde_json::Value| {
        line["event"] == "breach"
            || (line["event"] == "released" && [101, 103, 104].iter().any(|local| line["handset"] == *local))
    };
    assert_eq!(seen.iter().find(bad), None);
    // A channel that had leaked would not be free for the emergency's return, or be given back here.
    let log = far.signal(Signal::TERM).success().err;
    assert!(log.contains("gets cell 0 carrier 0 slot 2, which is free"), "{log}");
    for process in [home, site] {
        process.signal(Signal::TERM).success();
    }
}

#[test]
fn a_broker_with_tls_and_a_password_links_only_those_who_have_both() {
    let bench = Bench::new();
    let openssl = |arguments: &str| {
        let output = Command::new("openssl")
            .current_dir(bench.root.path())
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    openssl(&format!("{request} -subj /CN=authority -keyout ca.key -out ca.pem"));
    openssl(&format!("{request} -subj /CN=other -keyout other.key -out other.pem"));
    openssl(&format!(
        "{request} -subj /CN=broker -keyout broker.key -out broker.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    ));
    let _broker = bench.broker(&[
        "--tls",
        "--tlscert",
        "broker.pem",
        "--tlskey",
        "broker.key",
        "--user",
        "cw",
        "--pass",
        "right",
    ]);
    let controller = |mnc, folder, password, ca| {
        let link = format!("user = 'cw'\npassword = '{password}'\ntls = {{ ca = '../{ca}.pem' }}");
        bench.start(folder, "run", &bench.network(mnc, "remote = true", &link), &[])
    };
    let mut first = controller(1, "first", "right", "ca");
    for (folder, password, ca, words) in
        [("guess", "wrong", "ca", "uthorization"), ("untrusting", "right", "other", "certificate")]
    {
        let mut refused = controller(2, folder, password, ca);
        refused.wait_for(words);
        assert!(!refused.signal(Signal::TERM).err.contains("is up"));
    }
    let _second = controller(2, "second", "right", "ca");
    first.wait_for("the link to network 901-2 is up");
}

#[test]
fn a_site_says_what_its_configuration_lacks() {
    let bench = Bench::new();
    let refused = |text: String, words| {
        fs::write(bench.root.path().join("site.toml"), text).unwrap();
        clearway_in(bench.root.path(), ["site", "site.toml"]).refused(words);
    };
    let remote = format!("remote = true\n{RADIO}");
    refused(bench.network(1, RADIO, ""), "no cell is remote");
    refused(bench.network(1, "remote = true", ""), "needs a radio");
    refused(bench.network(1, &remote, "credentials = 'absent.creds'"), "absent.creds");
    refused(bench.network(1, &remote, "").replace("server =", "# "), "need a broker");
}

/// Network 1 has a password that its URL must escape. `limits` are its permissions.
fn users(bench: &Bench, limits: &str) {
    let users = format!(
        "authorization {{ users = [{{ user: one, password: \"p@ss/1\", permissions: {{ {limits} }} }}, \
         {{ user: two, password: two }}] }}"
    );
    fs::write(bench.root.path().join("users.conf"), users).unwrap();
}

fn with_login(bench: &Bench, mnc: u8, folder: &str) -> Process {
    let login = if mnc == 1 { "nats://one:p%40ss%2F1@" } else { "nats://two:two@" };
    bench.start(folder, "run", &bench.network(mnc, "remote = true", "").replace("nats://", login), &[])
}

#[test]
fn a_login_in_the_url_is_used_and_a_refused_subscription_is_tried_again() {
    let bench = Bench::new();
    users(&bench, "subscribe: { deny: \">\" }");
    let broker = bench.broker(&["--config", "users.conf"]);
    let (mut first, _second) = (with_login(&bench, 1, "first"), with_login(&bench, 2, "second"));
    first.wait_for("Violation for Subscription");
    users(&bench, "subscribe: { allow: \">\" }");
    broker.send(Signal::HUP);
    first.wait_for("the link to network 901-2 is up");
    assert!(!first.output().concat().contains("p%40ss"));
}

#[test]
fn a_network_that_may_not_publish_never_takes_the_link_for_up() {
    let bench = Bench::new();
    users(&bench, "publish: { allow: \">\" }");
    let broker = bench.broker(&["--config", "users.conf"]);
    let (first, mut second) = (with_login(&bench, 1, "first"), with_login(&bench, 2, "second"));
    second.wait_for("the link to network 901-1 is up");
    first.signal(Signal::KILL);
    users(&bench, "publish: { deny: \">\" }");
    broker.send(Signal::HUP);
    let mut muted = with_login(&bench, 1, "muted");
    muted.wait_for("Violation for Publish");
    second.wait_for("the link to network 901-1 is down");
    // Time for several of the other's greetings, which echo the first run's epoch.
    std::thread::sleep(std::time::Duration::from_secs(2));
    assert!(!muted.signal(Signal::TERM).err.contains("is up"));
}
