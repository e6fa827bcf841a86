//! Who may ask. A page from elsewhere must not be able to work the station through a visitor's browser.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use clearway_sdr_config::ConsoleConfig;

use crate::error::{Error, Result};
use crate::{api, page};

/// The page loads nothing from elsewhere, runs no inline script, and cannot be framed.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// The address at which a connection arrived.
#[derive(Debug, Clone, Copy)]
pub struct Arrival(pub IpAddr);

pub async fn guard(State(config): State<Arc<ConsoleConfig>>, request: Request, next: Next) -> Response {
    let admitted = match check(&config, &request) {
        Ok(()) => with_whole_body(request).await,
        Err(refusal) => Err(refusal),
    };
    let mut response = match admitted {
        Ok(request) => as_json(next.run(request).await).await,
        // Its body is unread, so the connection cannot go on, and the client must know.
        Err(refusal) => ([(header::CONNECTION, "close")], refusal).into_response(),
    };
    let unauthorized = response.status() == StatusCode::UNAUTHORIZED;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if unauthorized {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// A connection is dropped without notice if its answer is ready before the request's body has come. So
/// the body is awaited here, also for the handlers that have no use for it.
async fn with_whole_body(request: Request) -> Result<Request> {
    let (head, body) = request.into_parts();
    let bytes = to_bytes(body, api::most_body_bytes(head.uri.path())).await.map_err(|_| {
        let cause = "the body is too large, or broke off: the limit is 256 KiB, and 16 MiB for an import";
        Error(StatusCode::PAYLOAD_TOO_LARGE, cause.into())
    })?;
    Ok(Request::from_parts(head, Body::from(bytes)))
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or(""))
}

fn check(config: &ConsoleConfig, request: &Request) -> Result<()> {
    let (headers, arrival) = (request.headers(), request.extensions().get::<Arrival>());
    let forbidden = |cause: &str| Err(Error(StatusCode::FORBIDDEN, cause.into()));
    let host = text(headers, header::HOST).unwrap_or("");
    // A name that somebody else controls could be made to point here.
    let is_ours = |name: &str| {
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        address.is_ok_and(|address| {
            address.is_loopback() || arrival.is_some_and(|at| at.0.to_canonical() == address)
        }) || config
            .hosts
            .iter()
            .map(String::as_str)
            .chain(["localhost"])
            .any(|ours| ours.eq_ignore_ascii_case(name))
    };
    if !host.parse::<Authority>().is_ok_and(|authority| is_ours(authority.host())) {
        return forbidden("this is not one of the console's names; add it to `hosts` under [console]");
    }
    if page::holds(request.uri().path()) {
        return Ok(());
    }
    let same_origin =
        |origin: &str| origin.split_once("://").is_some_and(|(_, from)| from.eq_ignore_ascii_case(host));
    if !text(headers, header::ORIGIN).is_none_or(same_origin)
        || !text(headers, "sec-fetch-site").is_none_or(|site| site == "same-origin" || site == "none")
    {
        return forbidden("requests from other sites are refused");
    }
    let offered = text(headers, header::AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
    if config.token.as_ref().is_some_and(|token| !equal(token, offered.unwrap_or(""))) {
        return Err(Error(
            StatusCode::UNAUTHORIZED,
            "send the console's token as `Authorization: Bearer TOKEN`".into(),
        ));
    }
    Ok(())
}

/// Takes as long wherever the first difference is.
fn equal(token: &str, offered: &str) -> bool {
    let differences =
        token.bytes().zip(offered.bytes()).fold(0, |found, (a, b)| std::hint::black_box(found | (a ^ b)));
    differences == 0 && token.len() == offered.len()
}

/// The framework's own refusals are plain text, or empty.
async fn as_json(response: Response) -> Response {
    let status = response.status();
    if !status.is_client_error() || text(response.headers(), header::CONTENT_TYPE) == Some("application/json")
    {
        return response;
    }
    let body = to_bytes(response.into_body(), 4096).await.unwrap_or_default();
    let cause = if body.is_empty() {
        format!("{status}; /api/v1/openapi.json lists what there is")
    } else {
        String::from_utf8_lossy(&body).into()
    };
    Error(status, cause).into_response()
}
