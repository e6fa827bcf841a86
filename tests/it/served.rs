//! A running program with its control API.

use std::path::Path;

use serde_json::Value;
use ureq::Agent;
use ureq::http::Request;

use crate::two_processes::{PATIENCE, Process};

pub struct Served {
    process: Process,
    url: String,
    agent: Agent,
}

impl Served {
    /// `args` must make the console listen on a free port of loopback.
    pub fn start(program: &Path, folder: &Path, args: &[&str]) -> Self {
        let mut process = Process::start_program(program, folder, args);
        let url = |process: &Process| {
            let output = process.output().concat();
            let (address, _) = output.split_once("http://")?.1.split_once('/')?;
            Some(format!("http://{address}"))
        };
        process.wait_until("console", |process| url(process).is_some());
        let agent = Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        Self { url: url(&process).unwrap(), process, agent }
    }

    /// The demo's handsets, which wait to be told what to do.
    pub fn demo(program: &Path, folder: &Path) -> Self {
        Self::start(program, folder, &["demo", "--no-story", "--listen", "127.0.0.1:0"])
    }

    /// `request` is a method and a path. An answer that is not JSON is returned as a string.
    pub fn send(&self, request: &str, body: &Value) -> (u16, Value) {
        let (method, path) = request.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let body = match body {
            Value::Null if method == "GET" => String::new(),
            Value::String(sheet) if path.contains("/import") => sheet.clone(),
            json => json.to_string(),
        };
        let request = request.header("content-type", "application/json").body(body).unwrap();
        let mut response = self.agent.run(request).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        (response.status().as_u16(), serde_json::from_str(&text).unwrap_or(Value::String(text)))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let (status, answer) = self.send(&format!("GET {path}"), &Value::Null);
        assert_eq!(status, 200, "{path}: {answer}");
        answer
    }

    /// Asks until the answer is `wanted`, and returns every answer.
    pub fn watch(&self, path: &str, wanted: impl Fn(&Value) -> bool) -> Vec<Value> {
        let start = std::time::Instant::now();
        let mut answers = vec![self.get(path)];
        while !answers.last().is_some_and(&wanted) {
            assert!(start.elapsed() < PATIENCE, "{path}: {:?}\n{:#?}", answers.last(), self.process.output());
            std::thread::sleep(std::time::Duration::from_millis(100));
            answers.push(self.get(path));
        }
        answers
    }
}
