//! The control API. Each handler carries its route and its description, from which `openapi.json` is generated.

mod calls;
mod description;
mod directory;
mod edit;
mod events;
mod network;
mod records;
pub mod schema;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use clearway_bsc::Controller;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::App;
use crate::error::{Error, Result};
pub use network::StatusCache;

const MOST_BODY_BYTES: usize = 256 << 10;
const MOST_IMPORT_BYTES: usize = 16 << 20;
const MOST_ROWS: usize = 1000;

type Shared = State<Arc<App>>;

fn handlers() -> OpenApiRouter<Arc<App>> {
    OpenApiRouter::new()
        .routes(routes!(description::describe))
        .routes(routes!(network::status))
        .routes(routes!(network::handsets))
        .routes(routes!(network::display))
        .routes(routes!(network::clear_alarm))
        .routes(routes!(network::reload))
        .routes(routes!(network::act))
        .routes(routes!(events::stream))
        .routes(routes!(events::history))
        .routes(routes!(calls::start))
        .routes(routes!(calls::release))
        .routes(routes!(calls::retain))
        .routes(routes!(calls::fill, calls::clear_fillers))
        .routes(routes!(calls::text))
        .routes(routes!(records::list))
        .routes(routes!(records::csv))
        .routes(routes!(directory::list))
        .routes(routes!(directory::edit_subscribers, directory::remove_subscribers))
        .routes(routes!(directory::edit_groups, directory::remove_groups))
        .routes(routes!(directory::definitions))
        .routes(routes!(directory::reset))
        .routes(routes!(directory::import))
        .routes(routes!(network::metrics))
}

pub fn routes() -> Router<Arc<App>> {
    // The guard has applied `most_body_bytes`.
    Router::from(handlers()).layer(DefaultBodyLimit::disable())
}

/// The largest body that a request for `path` may have.
pub fn most_body_bytes(path: &str) -> usize {
    if path == "/api/v1/import" { MOST_IMPORT_BYTES } else { MOST_BODY_BYTES }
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

/// Which page of a list is wanted. Lists are ordered by identity or by number.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Page {
    /// Where the page starts: the `next` of the page before.
    from: Option<u64>,
    /// The most rows that are wanted; 200 by default. 0 counts as 1, and more than 1000 as 1000.
    limit: Option<usize>,
}

/// One page of a list.
#[derive(Serialize)]
struct Rows<T> {
    rows: Vec<T>,
    next: Option<u64>,
}

impl Page {
    fn limit(&self) -> usize {
        self.limit.unwrap_or(200).clamp(1, MOST_ROWS)
    }

    fn first_ssi(&self) -> clearway_air::Ssi {
        clearway_air::Ssi(self.from.unwrap_or(0).try_into().unwrap_or(u32::MAX))
    }

    /// `rows` has one more than the limit if the list goes on. `next` is then where.
    fn of<T>(&self, mut rows: Vec<T>, position: impl Fn(&T) -> u64) -> axum::Json<Rows<T>> {
        let next = rows.get(self.limit()).map(position);
        rows.truncate(self.limit());
        axum::Json(Rows { rows, next })
    }
}
