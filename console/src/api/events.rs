//! Events as they happen, and as they were.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::{Page, Rows, Shared, schema};

/// Events that are taken from the journal for a client at one time.
const BATCH: usize = 64;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Start {
    /// The `seq` to start at; by default that of the next event. `Last-Event-ID` overrides it.
    from: Option<u64>,
}

/// Server-sent events
#[utoipa::path(
    get, path = "/api/v1/events", operation_id = "events",
    params(Start),
    responses((status = OK, description = "The data of each is an Event.", body = String, content_type = "text/event-stream")),
)]
pub async fn stream(State(app): Shared, Query(start): Query<Start>, headers: HeaderMap) -> impl IntoResponse {
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let newest = app.journal.newest();
    let seen = resumed
        .or(start.from.map(|from| from.saturating_sub(1)))
        .map_or(newest, |seen: u64| seen.min(newest));
    // The stream is read only as fast as its client takes it, and holds nothing but a position.
    let batches = stream::unfold((Arc::clone(&app.journal), seen), async |(journal, seen)| {
        journal.wait_beyond(seen).await;
        let batch = journal.after(seen, BATCH);
        let seen = batch.last().map_or(journal.newest(), |event| event.0);
        Some((stream::iter(batch), (journal, seen)))
    });
    let events = batches
        .flatten()
        .map(|(seq, json)| Ok::<_, Infallible>(Event::default().id(seq.to_string()).data(json)));
    Sse::new(events).keep_alive(KeepAlive::default())
}

/// The last 10,000 events, oldest first
#[utoipa::path(
    get, path = "/api/v1/history", operation_id = "history",
    params(Page),
    responses((status = OK, description = "A page, by `seq`.", body = schema::EventPage)),
)]
pub async fn history(State(app): Shared, Query(page): Query<Page>) -> Json<Rows<Value>> {
    let events = app.journal.after(page.from.unwrap_or(0).saturating_sub(1), page.limit() + 1);
    let rows = events.iter().filter_map(|(_, json)| serde_json::from_str::<Value>(json).ok());
    page.of(rows.collect(), |row| row["seq"].as_u64().unwrap_or_default())
}
