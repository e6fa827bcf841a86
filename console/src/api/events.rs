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

use super::{Page, Shared};

/// Events that are taken from the journal for a client at one time.
const BATCH: usize = 64;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Start {
    from: Option<u64>,
}

/// The stream is read only as fast as its client takes it, and holds nothing but a position.
pub async fn stream(State(app): Shared, Query(start): Query<Start>, headers: HeaderMap) -> impl IntoResponse {
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let newest = app.journal.newest();
    let seen = resumed
        .or(start.from.map(|from| from.saturating_sub(1)))
        .map_or(newest, |seen: u64| seen.min(newest));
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

pub async fn history(State(app): Shared, Query(page): Query<Page>) -> Json<Value> {
    let events = app.journal.after(page.from.unwrap_or(0).saturating_sub(1), page.limit() + 1);
    let rows = events.iter().filter_map(|(_, json)| serde_json::from_str::<Value>(json).ok());
    page.of(rows.collect(), |row| row["seq"].as_u64().unwrap_or_default())
}
