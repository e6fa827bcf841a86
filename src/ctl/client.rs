//! The control API over HTTP.

use std::io::Read;
use std::time::Duration;

use miette::Report;
use serde_json::Value;
use ureq::Agent;
use ureq::http::Request;

use crate::Failure;

pub struct Client {
    agent: Agent,
    url: String,
    token: Option<String>,
}

impl Client {
    pub fn new(url: &str, token: Option<String>) -> Self {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            // The token is for the station alone.
            .proxy(None)
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(5)))
            .timeout_recv_response(Some(Duration::from_secs(60)));
        let url = url.trim_end_matches('/');
        let url = if url.contains("://") { url.into() } else { format!("http://{url}") };
        Self { agent: config.build().into(), url, token }
    }

    /// A `path` without a leading slash is under `/api/v1/`. A refusal is bad input.
    pub fn open(
        &self,
        method: &str,
        path: &str,
        kind: &str,
        body: &[u8],
    ) -> Result<impl Read + use<>, Failure> {
        let prefix = if path.starts_with('/') { "" } else { "/api/v1/" };
        let mut request = Request::builder().method(method).uri(format!("{}{prefix}{path}", self.url));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = request.header("content-type", kind).body(body);
        let request = request
            .map_err(|error| Failure::BadInput(Report::msg(format!("--url or --token is wrong: {error}"))))?;
        let response = self.agent.run(request).map_err(|error| {
            Failure::failed(format_args!(
                "no station answers at {}: {error}; its log names the address for --url",
                self.url
            ))
        })?;
        let (status, body) = (response.status(), response.into_body().into_reader());
        if status.is_success() {
            return Ok(body);
        }
        let refusal: Value = serde_json::from_reader(body.take(1 << 16)).unwrap_or_default();
        let cause = match refusal["error"].as_str() {
            _ if status == 401 => "the console needs its token: give --token, or set CLEARWAY_TOKEN".into(),
            Some(cause) => cause.into(),
            None => format!("{} answers {status}", self.url),
        };
        Err(if status.is_client_error() {
            Failure::BadInput(Report::msg(cause))
        } else {
            Failure::failed(cause)
        })
    }

    /// An answer without content is null.
    pub fn upload(&self, method: &str, path: &str, kind: &str, body: &[u8]) -> Result<Value, Failure> {
        let text = std::io::read_to_string(self.open(method, path, kind, body)?)?;
        let answer = if text.is_empty() { Ok(Value::Null) } else { serde_json::from_str(&text) };
        answer
            .map_err(|error| Failure::failed(format_args!("{} is not a Clearway console: {error}", self.url)))
    }

    pub fn send(&self, method: &str, path: &str, body: &Value) -> Result<Value, Failure> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.upload(method, path, "application/json", body.as_bytes())
    }

    pub fn get(&self, path: &str) -> Result<Value, Failure> {
        self.send("GET", path, &Value::Null)
    }

    /// The first `most` rows of a list that comes in pages.
    pub fn rows(&self, path: &str, most: usize) -> Result<Value, Failure> {
        let (mut rows, mut from) = (Vec::new(), String::new());
        loop {
            let mut page = self.get(&format!("{path}?limit={}{from}", (most - rows.len()).min(1000)))?;
            rows.append(page["rows"].as_array_mut().unwrap_or(&mut Vec::new()));
            match page["next"].as_u64().filter(|_| rows.len() < most) {
                Some(next) => from = format!("&from={next}"),
                None => return Ok(rows.into()),
            }
        }
    }
}
