//! The web page, embedded from `web/`. It holds no data, so it needs no token.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

macro_rules! files {
    ($($kind:literal: $($name:literal),+;)+) => {
        &[("/", "text/html; charset=utf-8", include_str!("../web/index.html")),
          $($((concat!("/", $name), $kind, include_str!(concat!("../web/", $name)))),+),+]
    };
}

/// The path, the type and the content of each.
const FILES: &[(&str, &str, &str)] = files! {
    "text/css; charset=utf-8": "style.css";
    "image/svg+xml": "icon.svg";
    "text/javascript; charset=utf-8": "actions.js", "api.js", "app.js", "areas.js", "decision.js", "directory.js",
        "dom.js", "handsets.js", "model.js", "radio.js", "records.js", "timeline.js";
};

pub fn holds(path: &str) -> bool {
    FILES.iter().any(|file| file.0 == path)
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, kind, content)| {
        router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], content) }))
    })
}
