//! Subscribers and groups, and the definitions that lie over the provisioning.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use clearway_air::{SsiRange, Tsi};
use clearway_cmce::ss::Change;
use clearway_cmce::{Definition, Facet, Role, Value as Setting};
use clearway_sdr_config::{Entry, Sheet, decode_text, parse_ids};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Page, Shared, ask, edit, waiting};
use crate::App;
use crate::error::{Error, Result};

/// Identities whose roles are checked in one job, so that the controller is never kept for long.
const CHECKED_AT_ONCE: usize = 10_000;

/// Whether a change is also sent to the handsets that it is about.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Delivery {
    assign: bool,
    acknowledge: bool,
}

impl Delivery {
    fn wanted(self) -> Option<bool> {
        (self.assign || self.acknowledge).then_some(self.acknowledge)
    }
}

pub async fn list(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Value>> {
    let (first, limit) = (page.first_ssi(), page.limit());
    let runs = ask(&app, move |controller| {
        let directory = controller.directory();
        let describe = |(ids, defined): (SsiRange, bool)| {
            let profile = directory.profile(Tsi { mni: directory.home(), ssi: ids.first });
            (ids, defined, directory.role(ids.first), profile, controller.undelivered(ids))
        };
        directory.runs(first).take(limit + 1).map(describe).collect::<Vec<_>>()
    });
    let rows = runs.await?.into_iter().map(|(ids, defined, role, profile, undelivered)| {
        json!({
            "first": ids.first, "last": ids.last, "role": role, "defined": defined, "undelivered": undelivered,
            "ppc_deactivated": profile.speech.ppc_deactivated || profile.data.ppc_deactivated,
            "entry": Entry::describing(ids, &profile),
        })
    });
    Ok(page.of(rows.collect(), |row| row["first"].as_u64().unwrap_or_default()))
}

pub async fn definitions(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Value>> {
    let (skipped, limit) = (page.from.unwrap_or(0), page.limit());
    let rows = ask(&app, move |controller| {
        controller.directory().definitions().skip(skipped as usize).take(limit + 1).collect::<Vec<_>>()
    });
    Ok(page.of(rows.await?, |_| skipped + limit as u64))
}

/// Refuses to turn a subscriber into a group, or the reverse.
fn check_roles(app: &App, wanted: &[(SsiRange, Role)]) -> Result<()> {
    for part in wanted.chunks(CHECKED_AT_ONCE).map(<[_]>::to_vec) {
        let clash = app.operator.ask(move |controller| {
            part.into_iter().find_map(|(ids, wanted)| {
                controller.directory().pieces(Facet::Role, ids).into_iter().find_map(|(ids, role)| match role
                {
                    Some(&Setting::Role(role)) if role != wanted => Some((ids, role)),
                    _ => None,
                })
            })
        })?;
        if let Some((ids, role)) = clash {
            let role = if role == Role::Group { "group" } else { "subscriber" };
            return Err(Error(
                StatusCode::CONFLICT,
                format!("{ids} is listed as a {role}; remove it as such first"),
            ));
        }
    }
    Ok(())
}

fn define(
    app: &App,
    roles: &[(SsiRange, Role)],
    definitions: Vec<Definition>,
    delivery: Delivery,
) -> Result<StatusCode> {
    check_roles(app, roles)?;
    app.operator.change(definitions.into_iter().map(Change::Define).collect(), delivery.wanted())?;
    let mut notices = app.journal.notices();
    roles.iter().for_each(|(ids, _)| notices.settle(*ids));
    Ok(StatusCode::NO_CONTENT)
}

pub async fn edit<const GROUP: bool>(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
    Json(keys): Json<Map<String, Value>>,
) -> Result<StatusCode> {
    let ids = parse_ids(&ids)?;
    let definitions = edit::definitions(ids, GROUP, keys, &app.operator.config())?;
    waiting(&app, move |app| define(app, &[(ids, edit::role(GROUP))], definitions, delivery)).await
}

pub async fn remove<const GROUP: bool>(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
) -> Result<StatusCode> {
    let ids = parse_ids(&ids)?;
    waiting(&app, move |app| define(app, &[(ids, edit::role(GROUP))], edit::removal(ids), delivery)).await
}

pub async fn reset(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
) -> Result<StatusCode> {
    let change = Change::Reset(parse_ids(&ids)?);
    waiting(&app, move |app| Ok(app.operator.change(vec![change], delivery.wanted())?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// One commit, so all rows or none.
pub async fn import(
    State(app): Shared,
    Query(delivery): Query<Delivery>,
    body: Bytes,
) -> Result<Json<Value>> {
    waiting(&app, move |app| {
        let mut sheet = Sheet::parse("the sheet", &decode_text("the sheet", &body)?)?;
        // As in the configuration, an entry inside a range lies over it.
        sheet.rows.sort_by_key(|row| (row.entry.ids().first, std::cmp::Reverse(row.entry.ids().last)));
        let (config, mut definitions) = (app.operator.config(), Vec::new());
        for row in &sheet.rows {
            let keys = json!(row.entry).as_object_mut().map(std::mem::take).unwrap_or_default();
            definitions.extend(edit::definitions(row.entry.ids(), row.group, keys, &config)?);
        }
        let roles: Vec<_> = sheet.rows.iter().map(|row| (row.entry.ids(), edit::role(row.group))).collect();
        define(app, &roles, definitions, delivery)?;
        Ok(Json(json!({ "imported": roles.len(), "ignored_columns": sheet.ignored })))
    })
    .await
}
