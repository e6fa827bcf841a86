//! Call records, newest first.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use serde_json::Value;

use super::{MOST_ROWS, Page, Rows, Shared, schema, waiting};
use crate::App;
use crate::error::Result;

/// The title of each column, and where its value is in a record.
const COLUMNS: [(&str, &str); 19] = [
    ("id", "/id"),
    ("requested", "/requested_time"),
    ("connected", "/connected_time"),
    ("ended", "/ended_time"),
    ("call", "/call"),
    ("caller", "/caller/ssi"),
    ("caller_network", "/caller/mni"),
    ("caller_name", "/caller_name"),
    ("called", "/called/ssi"),
    ("called_network", "/called/mni"),
    ("called_name", "/called_name"),
    ("kind", "/service/communication"),
    ("requested_priority", "/requested"),
    ("priority", "/priority"),
    ("crv", "/crv"),
    ("area", "/area"),
    ("cause", "/cause"),
    ("reason", "/reason"),
    ("preempted_by", "/preempted_by"),
];

async fn read(app: &Arc<App>, newest: u64, limit: usize) -> Result<Vec<Value>> {
    waiting(app, move |app| Ok(app.operator.call_records(newest, limit)?)).await
}

fn number(record: &Value) -> u64 {
    record["id"].as_u64().unwrap_or_default()
}

/// Call records, newest first
#[utoipa::path(
    get, path = "/api/v1/records", operation_id = "records",
    params(Page),
    responses((status = OK, description = "A page, by `id`.", body = schema::RecordPage)),
)]
pub async fn list(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Rows<Value>>> {
    Ok(page.of(read(&app, page.from.unwrap_or(u64::MAX), page.limit() + 1).await?, number))
}

fn cell(record: &Value, pointer: &str) -> String {
    match record.pointer(pointer).unwrap_or(&Value::Null) {
        Value::Null => String::new(),
        // A spreadsheet would run these as formulas.
        Value::String(text)
            if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) =>
        {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        Value::Object(network) => format!("{}-{}", network["mcc"], network["mnc"]),
        time if pointer.ends_with("_time") => {
            let time = jiff::Timestamp::from_millisecond((time.as_f64().unwrap_or_default() * 1e3) as i64);
            time.map_or(String::new(), |time| format!("{time:.3}"))
        }
        other => other.to_string(),
    }
}

fn lines(rows: impl IntoIterator<Item = [String; COLUMNS.len()]>) -> std::io::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row))?;
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Every call record
///
/// It is sent a page at a time. If the disk fails on the way, the download breaks off rather than look whole.
#[utoipa::path(
    get, path = "/api/v1/records.csv", operation_id = "exportRecords",
    responses((status = OK, description = "A row for each.", body = String, content_type = "text/csv")),
)]
pub async fn csv(State(app): Shared) -> impl IntoResponse {
    // Without the mark, Excel does not read the file as UTF-8.
    let titles = lines([COLUMNS.map(|column| column.0.into())])
        .map(|titles| ["\u{feff}".as_bytes(), &titles].concat());
    let pages = stream::try_unfold((app, u64::MAX), async |(app, newest)| {
        let records = read(&app, newest, MOST_ROWS).await.map_err(|error| std::io::Error::other(error.1))?;
        let Some(oldest) = records.last().map(number) else { return Ok(None) };
        let text = lines(records.iter().map(|record| COLUMNS.map(|column| cell(record, column.1))))?;
        Ok(Some((text, (app, oldest.saturating_sub(1)))))
    });
    let headers =
        [(CONTENT_TYPE, "text/csv; charset=utf-8"), (CONTENT_DISPOSITION, "attachment; filename=calls.csv")];
    (headers, Body::from_stream(stream::iter([titles]).chain(pages)))
}
