//! What an operator does on the air.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use clearway_air::{CallId, CellId, Crv, Priority, Ssi};
use clearway_bsc::{Command, Reply};
use clearway_cmce::OperatorCall;
use clearway_sdr_config::Invalid;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Shared, ask};
use crate::App;
use crate::error::{Error, Result};

/// A call from the network side. Without `to` it only occupies a channel.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewCall {
    to: Option<Ssi>,
    #[serde(default)]
    priority: Priority,
    #[serde(default)]
    crv: Crv,
    cell: Option<String>,
    seconds: Option<f64>,
}

impl NewCall {
    fn checked(self, app: &App) -> Result<OperatorCall> {
        Invalid::unless_in("priority", self.priority.0, 0..=15)?;
        Invalid::unless_in("crv", self.crv.0, 0..=3)?;
        self.to.map_or(Ok(()), |to| Invalid::unless_in("to", to.0, 1..=Ssi::ALL.0))?;
        self.seconds.map_or(Ok(()), |seconds| Invalid::unless_in("seconds", seconds, 0.1..=86_400.0))?;
        let config = app.operator.config();
        let find = |name: String| {
            config.cell_named(&name).ok_or_else(|| Error::invalid(format_args!("no cell is called {name:?}")))
        };
        let mut call = OperatorCall::default();
        (call.to, call.priority, call.crv, call.seconds) = (self.to, self.priority, self.crv, self.seconds);
        call.cell = self.cell.map(find).transpose()?;
        Ok(call)
    }
}

fn reply(reply: Reply) -> Json<Value> {
    Json(json!(reply))
}

pub async fn start(State(app): Shared, Json(call): Json<NewCall>) -> Result<(StatusCode, Json<Value>)> {
    let command = Command::Call(call.checked(&app)?);
    Ok((StatusCode::CREATED, reply(ask(&app, |controller| controller.command(command)).await??)))
}

pub async fn release(State(app): Shared, Path(call): Path<CallId>) -> Result<StatusCode> {
    ask(&app, move |controller| controller.command(Command::Release { call })).await??;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Retention {
    party: Ssi,
    crv: Crv,
}

pub async fn retain(
    State(app): Shared,
    Path(call): Path<CallId>,
    Json(Retention { party, crv }): Json<Retention>,
) -> Result<Json<Value>> {
    Invalid::unless_in("crv", crv.0, 0..=3)?;
    Ok(reply(ask(&app, move |controller| controller.command(Command::Retain { call, party, crv })).await??))
}

/// A filler for each free channel of one cell.
pub async fn fill(State(app): Shared, Json(call): Json<NewCall>) -> Result<(StatusCode, Json<Value>)> {
    if call.to.is_some() {
        return Err(Error::invalid("to: a filler calls nobody"));
    }
    let filler = call.checked(&app)?;
    let started = ask(&app, move |controller| {
        let (snapshot, cell) = (controller.snapshot(), filler.cell.unwrap_or(CellId(0)));
        let busy =
            snapshot.calls.iter().flat_map(|call| &call.places).filter(|place| place.cell == cell).count();
        let channels = usize::from(snapshot.cells[cell.index()].carriers) * 4 - 1;
        (busy..channels)
            .map(|_| controller.command(Command::Call(filler.clone())))
            .collect::<std::result::Result<Vec<_>, _>>()
    });
    let calls: Vec<Value> =
        started.await??.into_iter().map(|started| json!(started)["call"].take()).collect();
    Ok((StatusCode::CREATED, Json(json!({ "calls": calls }))))
}

pub async fn clear_fillers(State(app): Shared) -> Result<StatusCode> {
    ask(&app, |controller| {
        let mut fillers = controller.snapshot().calls.into_iter().filter(|call| call.is_filler());
        fillers.try_for_each(|filler| controller.command(Command::Release { call: filler.call }).map(drop))
    })
    .await??;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Text {
    to: Ssi,
    text: String,
}

pub async fn text(State(app): Shared, Json(Text { to, text }): Json<Text>) -> Result<StatusCode> {
    ask(&app, move |controller| controller.command(Command::Text { to, text })).await??;
    Ok(StatusCode::NO_CONTENT)
}
