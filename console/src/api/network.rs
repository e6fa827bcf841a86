//! The state of the network and of its radios.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use clearway_air::{SlotTime, Ssi, Tsi};
use clearway_bsc::runtime::RadioDisplay;
use clearway_bsc::{Controller, Snapshot};
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::{Page, Shared, ask, waiting};
use crate::App;
use crate::error::{Error, Result};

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

pub async fn status(State(app): Shared) -> Result<Json<Value>> {
    let Reading { snapshot, handsets, names } = &*read(&app).await?;
    let config = app.operator.config();
    let cells = snapshot.cells.iter().zip(&config.cells).map(|(view, cell)| {
        let carriers = cell
            .plan
            .carriers
            .iter()
            .map(|c| json!({ "downlink_hz": c.downlink.0, "uplink_hz": c.uplink.0 }));
        json!({
            "cell": view.cell, "name": view.name, "position": view.position, "in_service": view.in_service,
            "location_area": cell.location_area, "carriers": carriers.collect::<Vec<_>>(),
        })
    });
    let (radios, simulated) =
        (app.host.radios(), app.host.simulation().map(|simulation| simulation.handsets()));
    let notices = app.journal.notices();
    Ok(Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "network": snapshot.network,
        "slot": snapshot.slot,
        "slot_seconds": SlotTime::SECONDS,
        "seq": app.journal.newest(),
        "cells": cells.collect::<Vec<_>>(),
        "calls": snapshot.calls,
        "names": names,
        "handsets": handsets,
        "links": snapshot.links,
        "alarms": notices.alarms,
        "refusals": notices.refusals,
        "radios": radios,
        "simulated": simulated,
    })))
}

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

pub async fn handsets(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Value>> {
    let (first, limit) = (page.first_ssi(), page.limit());
    let rows = ask(&app, move |controller| {
        let views = controller.handsets_from(first).take(limit + 1);
        views.map(|view| (name(controller, view.registration.handset), view)).collect::<Vec<_>>()
    });
    let rows = rows.await?.into_iter().map(|(name, view)| {
        let handset = view.registration;
        json!({
            "ssi": handset.ssi, "handset": handset.handset, "name": name, "cell": handset.cell, "present": handset.present,
            "groups": handset.groups.keys().collect::<Vec<_>>(), "heard": view.heard, "quality": view.quality,
        })
    });
    Ok(page.of(rows.collect(), |row| row["ssi"].as_u64().unwrap_or_default()))
}

pub async fn display(State(app): Shared, Path(radio): Path<usize>) -> Result<Json<RadioDisplay>> {
    app.host
        .display(radio)
        .map(Json)
        .ok_or_else(|| Error::not_found(format_args!("there is no radio {radio}")))
}

pub async fn clear_alarm(State(app): Shared, Path(id): Path<u64>) -> Result<StatusCode> {
    let alarms = &mut app.journal.notices().alarms;
    let cleared = alarms.iter().position(|alarm| alarm.id == id).and_then(|at| alarms.remove(at));
    cleared
        .map(|_| StatusCode::NO_CONTENT)
        .ok_or_else(|| Error::not_found(format_args!("there is no alarm {id}")))
}

pub async fn reload(State(app): Shared) -> Result<StatusCode> {
    waiting(&app, |app| Ok(app.operator.reload()?)).await.map(|()| StatusCode::NO_CONTENT)
}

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
