//! The state of the network and of its radios.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use clearway_air::{BurstQuality, CellId, Mni, Position, SlotTime, Ssi, Tsi};
use clearway_bsc::runtime::{RadioDisplay, RadioStatus};
use clearway_bsc::{Controller, LinkView, Snapshot};
use clearway_cmce::CallView;
use serde::Serialize;
use serde_json::Value;
use tokio::sync::Mutex;
use utoipa::ToSchema;

use super::{Page, Rows, Shared, ask, schema, waiting};
use crate::App;
use crate::error::{Error, Result};
use crate::journal::{RaisedAlarm, Refusal};

/// Clients that ask while the controller is being asked, or just after, share its answer.
const FRESH: Duration = Duration::from_millis(20);

struct Reading {
    snapshot: Snapshot,
    handsets: usize,
    /// Of the parties to calls.
    names: BTreeMap<Ssi, String>,
}

#[derive(Default)]
pub struct StatusCache(Mutex<Option<(Instant, Arc<Reading>)>>);

fn name(controller: &Controller, user: Tsi) -> Option<String> {
    controller.directory().name(user).map(String::from)
}

async fn read(app: &Arc<App>) -> Result<Arc<Reading>> {
    let mut cache = app.status.0.lock().await;
    if let Some((_, reading)) = cache.as_ref().filter(|(at, _)| at.elapsed() < FRESH) {
        return Ok(Arc::clone(reading));
    }
    let reading = ask(app, |controller| {
        let snapshot = controller.snapshot();
        let parties = snapshot.calls.iter().flat_map(|call| [call.caller, call.called]);
        let names = parties.filter_map(|user| Some((user.ssi, name(controller, user)?))).collect();
        Reading { snapshot, handsets: controller.handsets_present(), names }
    });
    let reading = Arc::new(reading.await?);
    *cache = Some((Instant::now(), Arc::clone(&reading)));
    Ok(reading)
}

#[derive(Serialize, ToSchema)]
pub struct Status {
    /// Of Clearway.
    version: &'static str,
    #[schema(value_type = schema::Network)]
    network: Mni,
    #[schema(value_type = schema::Slot)]
    slot: SlotTime,
    slot_seconds: f64,
    /// Of the newest event.
    seq: u64,
    cells: Vec<Cell>,
    #[schema(value_type = Vec<schema::Call>)]
    calls: Vec<CallView>,
    /// Of the parties to the calls, by SSI.
    #[schema(value_type = BTreeMap<String, String>)]
    names: BTreeMap<Ssi, String>,
    /// How many are registered and present.
    handsets: usize,
    #[schema(value_type = Vec<schema::Link>)]
    links: Vec<LinkView>,
    #[schema(value_type = Vec<RaisedAlarm>)]
    alarms: VecDeque<RaisedAlarm>,
    #[schema(value_type = Vec<Refusal>)]
    refusals: VecDeque<Refusal>,
    #[schema(value_type = Vec<schema::Radio>)]
    radios: Vec<RadioStatus>,
    /// Null unless the air is simulated.
    #[schema(required, value_type = Option<Vec<schema::SimulatedHandset>>)]
    simulated: Option<Vec<Value>>,
    store: StoreHealth,
}

#[derive(Serialize, ToSchema)]
struct StoreHealth {
    /// Null unless its disk is full, failing or stalled.
    #[schema(required)]
    problem: Option<String>,
    /// Changes, registrations and records that were given up since the start.
    lost_writes: u64,
}

#[derive(Serialize, ToSchema)]
struct Cell {
    #[schema(value_type = schema::CellId)]
    cell: CellId,
    name: String,
    #[schema(required, value_type = Option<schema::Position>)]
    position: Option<Position>,
    in_service: bool,
    #[schema(maximum = 16383)]
    location_area: u16,
    /// The main carrier first.
    #[schema(min_items = 1, max_items = 16)]
    carriers: Vec<Carrier>,
}

#[derive(Serialize, ToSchema)]
struct Carrier {
    downlink_hz: u64,
    uplink_hz: u64,
}

/// Cells, calls, links, radios, alarms and refused handsets
#[utoipa::path(
    get, path = "/api/v1/status", operation_id = "status",
    responses((status = OK, description = "The network now.", body = Status)),
)]
pub async fn status(State(app): Shared) -> Result<Json<Status>> {
    let Reading { snapshot, handsets, names } = &*read(&app).await?;
    let config = app.operator.config();
    let cells = snapshot.cells.iter().zip(&config.cells).map(|(view, cell)| {
        let carriers = cell.plan.carriers.iter();
        Cell {
            cell: view.cell,
            name: view.name.clone(),
            position: view.position,
            in_service: view.in_service,
            location_area: cell.location_area,
            carriers: carriers
                .map(|c| Carrier { downlink_hz: c.downlink.0, uplink_hz: c.uplink.0 })
                .collect(),
        }
    });
    let radios = app.host.radios();
    let simulated = app.host.simulation().map(|simulation| simulation.handsets());
    let notices = app.journal.notices();
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        network: snapshot.network,
        slot: snapshot.slot,
        slot_seconds: SlotTime::SECONDS,
        seq: app.journal.newest(),
        cells: cells.collect(),
        calls: snapshot.calls.clone(),
        names: names.clone(),
        handsets: *handsets,
        links: snapshot.links.clone(),
        alarms: notices.alarms.clone(),
        refusals: notices.refusals.clone(),
        radios,
        simulated,
        store: StoreHealth {
            problem: app.operator.store_problem(),
            lost_writes: app.operator.losses().writes,
        },
    }))
}

/// Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", operation_id = "metrics",
    responses((status = OK, description = "Every metric.", body = String, content_type = "application/openmetrics-text")),
)]
pub async fn metrics(State(app): Shared) -> Result<impl IntoResponse> {
    let reading = read(&app).await?;
    let text = app.journal.counts.render(
        &reading.snapshot,
        reading.handsets,
        &app.host.radios(),
        app.operator.losses(),
    );
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}

#[derive(Serialize, ToSchema)]
pub struct Handset {
    /// Its air address: an alias if it is a visitor.
    #[schema(value_type = schema::Ssi)]
    ssi: Ssi,
    #[schema(value_type = schema::Identity)]
    handset: Tsi,
    #[schema(required)]
    name: Option<String>,
    #[schema(value_type = schema::CellId)]
    cell: CellId,
    /// False once it has detached or fallen silent.
    present: bool,
    #[schema(value_type = Vec<schema::Ssi>)]
    groups: Vec<Ssi>,
    /// When its last message was received.
    #[schema(required, value_type = Option<schema::Slot>)]
    heard: Option<SlotTime>,
    #[schema(required, value_type = Option<schema::Quality>)]
    quality: Option<BurstQuality>,
}

/// Registered handsets
#[utoipa::path(
    get, path = "/api/v1/handsets", operation_id = "handsets",
    params(Page),
    responses((status = OK, description = "A page, by air address.", body = schema::HandsetPage)),
)]
pub async fn handsets(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Rows<Handset>>> {
    let (first, limit) = (page.first_ssi(), page.limit());
    let rows = ask(&app, move |controller| {
        let views = controller.handsets_from(first).take(limit + 1);
        views.map(|view| (name(controller, view.registration.handset), view)).collect::<Vec<_>>()
    });
    let rows = rows.await?.into_iter().map(|(name, view)| {
        let registration = view.registration;
        Handset {
            ssi: registration.ssi,
            handset: registration.handset,
            name,
            cell: registration.cell,
            present: registration.present,
            groups: registration.groups.into_keys().collect(),
            heard: view.heard,
            quality: view.quality,
        }
    });
    Ok(page.of(rows.collect(), |row| row.ssi.0.into()))
}

/// The uplink spectrum and the last burst; each request asks for the next picture
#[utoipa::path(
    get, path = "/api/v1/radios/{radio}/display", operation_id = "display",
    params(("radio" = usize, Path, description = "Position in the status's `radios`.")),
    responses((status = OK, description = "The last picture.", body = schema::Display)),
)]
pub async fn display(State(app): Shared, Path(radio): Path<usize>) -> Result<Json<RadioDisplay>> {
    let Some(mut display) = app.host.display(radio) else {
        return Err(Error::not_found(format_args!("there is no radio {radio}")));
    };
    // A receiver that has measured nothing yet reports minus infinity, which JSON would turn into null.
    if !display.spectrum_dbfs.iter().all(|level| level.is_finite()) {
        display.spectrum_dbfs.clear();
    }
    Ok(Json(display))
}

/// Acknowledge an alarm
#[utoipa::path(
    delete, path = "/api/v1/alarms/{id}", operation_id = "acknowledgeAlarm",
    params(("id" = u64, Path)),
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn clear_alarm(State(app): Shared, Path(id): Path<u64>) -> Result<StatusCode> {
    if app.journal.acknowledge(id) {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(Error::not_found(format_args!("there is no alarm {id}")))
    }
}

/// Read the configuration again, and apply all of it or nothing
#[utoipa::path(
    post, path = "/api/v1/reload", operation_id = "reload",
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn reload(State(app): Shared) -> Result<StatusCode> {
    waiting(&app, |app| Ok(app.operator.reload()?)).await.map(|()| StatusCode::NO_CONTENT)
}

/// Work a simulated handset of the demo
#[utoipa::path(
    post, path = "/api/v1/simulated/{handset}", operation_id = "act",
    params(("handset" = schema::Ssi, Path)),
    request_body = schema::Action,
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn act(
    State(app): Shared,
    Path(handset): Path<Ssi>,
    Json(action): Json<Value>,
) -> Result<StatusCode> {
    waiting(&app, move |app| {
        let simulation = app
            .host
            .simulation()
            .ok_or_else(|| Error::not_found("only `clearway demo` has simulated handsets"))?;
        simulation.act(handset, action).map(|()| StatusCode::NO_CONTENT).map_err(Error::invalid)
    })
    .await
}
