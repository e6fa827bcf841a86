//! `clearway run` and `clearway air` side by side, joined by the virtual SoapySDR device.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::program::{Ran, built, json_lines};

/// Far longer than anything takes; it only keeps a defect from hanging the tests.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A process whose output goes to files, and which does not outlive the test.
pub struct Process {
    child: Child,
    files: [std::path::PathBuf; 2],
}

impl Process {
    pub fn start(folder: &Path, args: &[&str]) -> Self {
        Self::start_program(built(), folder, args)
    }

    /// Any build of Clearway. No installed SoapySDR module can be loaded.
    pub fn start_program(program: &Path, folder: &Path, args: &[&str]) -> Self {
        let mut command = Command::new(program);
        command
            .args(args)
            .env("SOAPY_SDR_ROOT", folder)
            .env_remove("SOAPY_SDR_PLUGIN_PATH")
            .env("XDG_STATE_HOME", folder);
        Self::spawn(&mut command, folder, args[0])
    }

    /// Any program, with `name` for its files in `folder`.
    pub fn spawn(command: &mut Command, folder: &Path, name: &str) -> Self {
        let files = ["out", "err"].map(|stream| folder.join(format!("{name}.{stream}")));
        let child = command
            .current_dir(folder)
            .stdout(File::create(&files[0]).unwrap())
            .stderr(File::create(&files[1]).unwrap())
            .spawn()
            .unwrap();
        Self { child, files }
    }

    pub fn output(&self) -> [String; 2] {
        self.files.each_ref().map(|file| fs::read_to_string(file).unwrap())
    }

    pub fn wait_until(&mut self, what: &str, mut done: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !done(self) {
            assert!(start.elapsed() < PATIENCE, "no {what}: {:#?}", self.output());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn wait_for(&mut self, words: &str) {
        self.wait_until(words, |process| process.has_ended() || process.output().concat().contains(words));
        assert!(self.output().concat().contains(words), "{:#?}", self.output());
    }

    pub fn end(mut self) -> Ran {
        self.wait_until("end", Self::has_ended);
        let [out, err] = self.output();
        Ran { code: self.child.wait().unwrap().code(), out, err }
    }

    pub fn send(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn signal(self, signal: Signal) -> Ran {
        self.send(signal);
        self.end()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The part of a scenario that is a configuration, with a radio for its last cell.
pub fn with_radio(scenario: &str, device: &str, keys: &str) -> String {
    let config = scenario.split("[sim]").next().unwrap();
    let cell = config.rfind("[[cell]]").unwrap();
    let end = config[cell..].find("[[group]]").map_or(config.len(), |at| cell + at);
    let (before, after) = config.split_at(end);
    format!(
        "{before}[cell.radio]\ndevice = 'driver=clearway,{device}'\n{keys}\n{after}\n[console]\nlisten = '127.0.0.1:0'\n"
    )
}

pub struct Pair {
    pub air: Process,
    pub run: Process,
    pub folder: TempDir,
}

/// What a pair left behind.
pub struct Played {
    pub events: Vec<Value>,
    /// The base station's.
    pub log: String,
}

impl Pair {
    /// The device of `config` must have `socket=air`.
    pub fn start(scenario: &str, config: &str, air_flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("scenario.toml"), scenario).unwrap();
        fs::write(folder.path().join("cell.toml"), config).unwrap();
        let air = Process::start(
            folder.path(),
            &[&["air", "scenario.toml", "--socket", "air", "--json"], air_flags].concat(),
        );
        Self { air, run: Process::start(folder.path(), &["run", "cell.toml"]), folder }
    }

    /// Plays the scenario to its end, which both must reach in good order.
    pub fn play(mut self) -> Played {
        self.air.wait_until("end", |air| air.has_ended() || self.run.has_ended());
        assert!(!self.run.has_ended(), "{:#?}", self.run.output());
        let (air, run) = (self.air.end(), self.run.signal(Signal::TERM));
        assert_eq!((air.code, run.code), (Some(0), Some(0)), "{}\n{}\n{}", air.out, air.err, run.err);
        assert!(!self.folder.path().join("air").exists());
        Played { events: json_lines(&air.out), log: run.err }
    }
}

impl Played {
    pub fn of(&self, handset: u32, event: &str) -> Vec<&Value> {
        self.events.iter().filter(|line| line["handset"] == handset && line["event"] == event).collect()
    }

    #[track_caller]
    pub fn logged(&self, words: &str) {
        assert!(self.log.contains(words), "no {words:?} in {}", self.log);
    }
}
