//! The control API. `openapi.json` describes it, and a test holds the two together.

mod calls;
mod directory;
mod edit;
mod events;
mod network;
mod records;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, delete, get, patch, post, put};
use clearway_bsc::Controller;

use crate::App;
use crate::error::{Error, Result};
pub use network::StatusCache;

const MOST_BODY_BYTES: usize = 256 << 10;
const MOST_IMPORT_BYTES: usize = 16 << 20;
const MOST_ROWS: usize = 1000;
const DESCRIPTION: &str = include_str!("../../openapi.json");

type Shared = State<Arc<App>>;

fn table() -> Vec<(&'static str, MethodRouter<Arc<App>>)> {
    vec![
        ("/api/v1/openapi.json", get(async || ([(CONTENT_TYPE, "application/json")], DESCRIPTION))),
        ("/api/v1/status", get(network::status)),
        ("/api/v1/handsets", get(network::handsets)),
        ("/api/v1/radios/{radio}/display", get(network::display)),
        ("/api/v1/alarms/{id}", delete(network::clear_alarm)),
        ("/api/v1/reload", post(network::reload)),
        ("/api/v1/simulated/{handset}", post(network::act)),
        ("/api/v1/events", get(events::stream)),
        ("/api/v1/history", get(events::history)),
        ("/api/v1/calls", post(calls::start)),
        ("/api/v1/calls/{call}", delete(calls::release)),
        ("/api/v1/calls/{call}/crv", put(calls::retain)),
        ("/api/v1/fillers", post(calls::fill).delete(calls::clear_fillers)),
        ("/api/v1/texts", post(calls::text)),
        ("/api/v1/records", get(records::list)),
        ("/api/v1/records.csv", get(records::csv)),
        ("/api/v1/directory", get(directory::list)),
        ("/api/v1/subscribers/{ids}", patch(directory::edit::<false>).delete(directory::remove::<false>)),
        ("/api/v1/groups/{ids}", patch(directory::edit::<true>).delete(directory::remove::<true>)),
        ("/api/v1/definitions", get(directory::definitions)),
        ("/api/v1/definitions/{ids}", delete(directory::reset)),
        ("/api/v1/import", post(directory::import).layer(DefaultBodyLimit::max(MOST_IMPORT_BYTES))),
        ("/metrics", get(network::metrics)),
    ]
}

pub fn routes() -> Router<Arc<App>> {
    let router =
        table().into_iter().fold(Router::new(), |router, (path, methods)| router.route(path, methods));
    router.layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
}

/// Does work that may wait on a thread that may.
async fn waiting<T: Send + 'static>(
    app: &Arc<App>,
    work: impl FnOnce(&App) -> Result<T> + Send + 'static,
) -> Result<T> {
    let app = Arc::clone(app);
    let done = tokio::task::spawn_blocking(move || work(&app)).await;
    done.unwrap_or_else(|error| Err(Error(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())))
}

/// Runs a short job on the controller's thread.
async fn ask<T: Send + 'static>(
    app: &Arc<App>,
    job: impl FnOnce(&mut Controller) -> T + Send + 'static,
) -> Result<T> {
    waiting(app, |app| Ok(app.operator.ask(job)?)).await
}

/// One page of a list that is ordered by identity or by number.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    from: Option<u64>,
    limit: Option<usize>,
}

impl Page {
    fn limit(&self) -> usize {
        self.limit.unwrap_or(200).clamp(1, MOST_ROWS)
    }

    fn first_ssi(&self) -> clearway_air::Ssi {
        clearway_air::Ssi(self.from.unwrap_or(0).try_into().unwrap_or(u32::MAX))
    }

    /// `rows` has one more than the limit if the list goes on. `next` is then where.
    fn of<T: serde::Serialize>(
        &self,
        mut rows: Vec<T>,
        position: impl Fn(&T) -> u64,
    ) -> axum::Json<serde_json::Value> {
        let next = rows.get(self.limit()).map(position);
        rows.truncate(self.limit());
        axum::Json(serde_json::json!({ "rows": rows, "next": next }))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_description_has_exactly_the_paths_that_are_served() {
        let description: serde_json::Value = serde_json::from_str(super::DESCRIPTION).unwrap();
        let described: Vec<&String> = description["paths"].as_object().unwrap().keys().collect();
        assert_eq!(described, super::table().iter().map(|route| route.0).collect::<Vec<_>>());
    }
}
