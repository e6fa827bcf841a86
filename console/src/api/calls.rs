//! What an operator does on the air.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use clearway_air::{CallId, CellId, Crv, Priority, Ssi};
use clearway_bsc::{Command, Controller, Reply};
use clearway_cmce::OperatorCall;
use clearway_sdr_config::{Admit, Invalid, Network};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Shared, ask, schema};
use crate::App;
use crate::error::{Error, Result};

/// A call from the network side.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCall {
    /// Without it the call only occupies a channel.
    #[schema(value_type = Option<schema::CalledSsi>)]
    to: Option<Ssi>,
    #[serde(default)]
    #[schema(value_type = schema::Priority)]
    priority: Priority,
    #[serde(default)]
    #[schema(value_type = schema::Crv)]
    crv: Crv,
    /// The name of a cell in which it takes a channel, even without a member there.
    cell: Option<String>,
    /// Without it the call lasts until it is released.
    #[schema(value_type = Option<schema::CallSeconds>)]
    seconds: Option<f64>,
}

/// A call that only occupies a channel: a `NewCall` to nobody.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewFiller {
    #[serde(default)]
    to: schema::Null,
    #[serde(default)]
    priority: schema::Priority,
    #[serde(default)]
    crv: schema::Crv,
    /// A cell's name; by default the first cell.
    cell: Option<String>,
    seconds: Option<schema::CallSeconds>,
}

#[derive(Serialize, ToSchema)]
pub struct StartedCall {
    #[schema(value_type = schema::CallId)]
    call: CallId,
}

#[derive(Serialize, ToSchema)]
pub struct StartedFillers {
    #[schema(value_type = Vec<schema::CallId>)]
    calls: Vec<CallId>,
}

#[derive(Serialize, ToSchema)]
pub struct AppliedCrv {
    #[schema(value_type = schema::Crv)]
    crv: Crv,
}

impl NewCall {
    fn checked(self, app: &App) -> Result<OperatorCall> {
        Invalid::unless_in("priority", self.priority.0, schema::Priority::RANGE)?;
        Invalid::unless_in("crv", self.crv.0, schema::Crv::RANGE)?;
        if let Some(to) = self.to {
            Invalid::unless_in("to", to.0, schema::CalledSsi::RANGE)?;
        }
        if let Some(seconds) = self.seconds {
            Invalid::unless_in("seconds", seconds, schema::CallSeconds::RANGE)?;
        }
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

fn unexpected(reply: Reply) -> Error {
    Error(StatusCode::INTERNAL_SERVER_ERROR, format!("the controller answered {reply:?}"))
}

fn start_call(controller: &mut Controller, call: OperatorCall) -> Result<CallId> {
    match controller.command(Command::Call(call))? {
        Reply::Call(call) => Ok(call),
        other => Err(unexpected(other)),
    }
}

/// Start a call from the network side
#[utoipa::path(
    post, path = "/api/v1/calls", operation_id = "startCall",
    request_body = NewCall,
    responses((status = CREATED, description = "It has been asked for.", body = StartedCall)),
)]
pub async fn start(State(app): Shared, Json(call): Json<NewCall>) -> Result<(StatusCode, Json<StartedCall>)> {
    let call = call.checked(&app)?;
    let call = ask(&app, |controller| start_call(controller, call)).await??;
    Ok((StatusCode::CREATED, Json(StartedCall { call })))
}

/// Release a call
#[utoipa::path(
    delete, path = "/api/v1/calls/{call}", operation_id = "releaseCall",
    params(("call" = schema::CallId, Path)),
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn release(State(app): Shared, Path(call): Path<CallId>) -> Result<StatusCode> {
    ask(&app, move |controller| controller.command(Command::Release { call })).await??;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Retention {
    /// The caller or the called user.
    #[schema(value_type = schema::Ssi)]
    party: Ssi,
    #[schema(value_type = schema::Crv)]
    crv: Crv,
}

/// Ask for a retention value on a party's behalf
#[utoipa::path(
    put, path = "/api/v1/calls/{call}/crv", operation_id = "retainCall",
    request_body = Retention,
    params(("call" = schema::CallId, Path)),
    responses((status = OK, description = "The value that was applied.", body = AppliedCrv)),
)]
pub async fn retain(
    State(app): Shared,
    Path(call): Path<CallId>,
    Json(Retention { party, crv }): Json<Retention>,
) -> Result<Json<AppliedCrv>> {
    Invalid::unless_in("crv", crv.0, schema::Crv::RANGE)?;
    match ask(&app, move |controller| controller.command(Command::Retain { call, party, crv })).await?? {
        Reply::Crv(crv) => Ok(Json(AppliedCrv { crv })),
        other => Err(unexpected(other)),
    }
}

/// Occupy every free channel of a cell
#[utoipa::path(
    post, path = "/api/v1/fillers", operation_id = "fill",
    request_body = NewFiller,
    responses((status = CREATED, description = "A call for each channel.", body = StartedFillers)),
)]
pub async fn fill(
    State(app): Shared,
    Json(call): Json<NewCall>,
) -> Result<(StatusCode, Json<StartedFillers>)> {
    if call.to.is_some() {
        return Err(Error::invalid("to: a filler calls nobody"));
    }
    let filler = call.checked(&app)?;
    let started = ask(&app, move |controller| {
        let (snapshot, cell) = (controller.snapshot(), filler.cell.unwrap_or(CellId(0)));
        let busy =
            snapshot.calls.iter().flat_map(|call| &call.places).filter(|place| place.cell == cell).count();
        let channels = usize::from(snapshot.cells[cell.index()].carriers) * 4 - 1;
        (busy..channels).map(|_| start_call(controller, filler.clone())).collect::<Result<_>>()
    });
    Ok((StatusCode::CREATED, Json(StartedFillers { calls: started.await?? })))
}

/// Release every filler call
#[utoipa::path(
    delete, path = "/api/v1/fillers", operation_id = "clearFillers",
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn clear_fillers(State(app): Shared) -> Result<StatusCode> {
    ask(&app, |controller| {
        let mut fillers = controller.snapshot().calls.into_iter().filter(|call| call.is_filler());
        fillers.try_for_each(|filler| controller.command(Command::Release { call: filler.call }).map(drop))
    })
    .await??;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Text {
    #[schema(value_type = schema::Ssi)]
    to: Ssi,
    /// With any character that Latin-1 lacks, at most 125 units of UTF-16.
    #[schema(max_length = 251)]
    text: String,
}

/// Whether a text for `to` could ever be delivered. One for a handset that is switched off is held.
fn can_receive(controller: &Controller, network: &Network, to: Ssi) -> bool {
    // Visitors and their groups are known only by the aliases in the register.
    let is_alias = || {
        controller
            .handsets()
            .any(|view| view.registration.ssi == to || view.registration.groups.contains_key(&to))
    };
    to >= Ssi::ALL
        || network.admit == Admit::All
        || network.echo == Some(to)
        || controller.directory().role(to).is_some()
        || is_alias()
}

/// Send a text to a subscriber, a group, or 16777215 for all
#[utoipa::path(
    post, path = "/api/v1/texts", operation_id = "sendText",
    request_body = Text,
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn text(State(app): Shared, Json(Text { to, text }): Json<Text>) -> Result<StatusCode> {
    let config = app.operator.config();
    ask(&app, move |controller| {
        if !can_receive(controller, &config.network, to) {
            return Err(Error::not_found(format_args!("{to} is neither a subscriber nor a group")));
        }
        Ok(controller.command(Command::Text { to, text })?)
    })
    .await??;
    Ok(StatusCode::NO_CONTENT)
}
