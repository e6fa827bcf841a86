//! Subscribers and groups, and the definitions that lie over the provisioning.

use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use clearway_air::{Ssi, SsiRange, Tsi};
use clearway_cmce::ss::{Change, Supplementary};
use clearway_cmce::{Definition, Facet, Role, Value as Setting};
use clearway_sdr_config::{Entry, Sheet, parse_ids};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};

use super::{Page, Rows, Shared, ask, edit, schema, waiting};
use crate::App;
use crate::error::{Error, Result};

/// Identities whose roles are checked in one job, so that the controller is never kept for long.
const CHECKED_AT_ONCE: usize = 10_000;

/// Whether a change is also sent to the handsets that it is about.
#[derive(Clone, Copy, Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Delivery {
    /// Also send the change to the handsets that it is about.
    assign: bool,
    /// As `assign`, and repeat it until they acknowledge.
    acknowledge: bool,
}

impl Delivery {
    fn wanted(self) -> Option<bool> {
        (self.assign || self.acknowledge).then_some(self.acknowledge)
    }
}

/// A run of identities in which nothing differs.
#[derive(Serialize, ToSchema)]
pub struct Listing {
    #[schema(value_type = schema::Ssi)]
    first: Ssi,
    #[schema(value_type = schema::Ssi)]
    last: Ssi,
    /// Null if they have definitions but are not listed.
    #[schema(required, value_type = Option<schema::Role>)]
    role: Option<Role>,
    /// Something that was defined while running lies over the file.
    defined: bool,
    /// The services whose assignment has not yet reached the handsets.
    #[schema(value_type = Vec<schema::Supplementary>)]
    undelivered: Vec<Supplementary>,
    ppc_deactivated: bool,
    #[schema(value_type = schema::ListedEntry)]
    entry: Entry,
}

#[derive(Serialize, ToSchema)]
pub struct Imported {
    /// The number of rows.
    imported: usize,
    ignored_columns: Vec<String>,
    /// What was guessed or left out.
    notes: Vec<String>,
}

/// Subscribers and groups, as runs of identities in which nothing differs
#[utoipa::path(
    get, path = "/api/v1/directory", operation_id = "directory",
    params(Page),
    responses((status = OK, description = "A page, by identity.", body = schema::ListingPage)),
)]
pub async fn list(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Rows<Listing>>> {
    let (first, limit) = (page.first_ssi(), page.limit());
    let runs = ask(&app, move |controller| {
        let directory = controller.directory();
        let describe = |(ids, defined): (SsiRange, bool)| {
            let profile = directory.profile(Tsi { mni: directory.home(), ssi: ids.first });
            (ids, defined, directory.role(ids.first), profile, controller.undelivered(ids))
        };
        directory.runs(first).take(limit + 1).map(describe).collect::<Vec<_>>()
    });
    let rows = runs.await?.into_iter().map(|(ids, defined, role, profile, undelivered)| Listing {
        first: ids.first,
        last: ids.last,
        role,
        defined,
        undelivered,
        ppc_deactivated: profile.speech.ppc_deactivated || profile.data.ppc_deactivated,
        entry: Entry::describing(ids, &profile),
    });
    Ok(page.of(rows.collect(), |row| row.first.0.into()))
}

/// What was defined while running
#[utoipa::path(
    get, path = "/api/v1/definitions", operation_id = "definitions",
    params(Page),
    responses((status = OK, description = "A page.", body = schema::DefinitionPage)),
)]
pub async fn definitions(State(app): Shared, Query(page): Query<Page>) -> Result<Json<Rows<Definition>>> {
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

/// Applies `keys` to `ids`, or without any removes them.
async fn change(
    app: &Arc<App>,
    role: Role,
    ids: &str,
    keys: Option<Map<String, Value>>,
    delivery: Delivery,
) -> Result<StatusCode> {
    let ids = parse_ids(ids)?;
    let definitions = match keys {
        Some(keys) => edit::definitions(ids, role, keys, &app.operator.config())?,
        None => {
            let removal = edit::removal(ids);
            let facets: Vec<Facet> = removal.iter().map(|definition| definition.facet).collect();
            let is_known = ask(app, move |controller| {
                let is_set =
                    |facet| controller.directory().pieces(facet, ids).iter().any(|run| run.1.is_some());
                facets.into_iter().rev().any(is_set)
            });
            if !is_known.await? {
                return Err(Error::not_found(format_args!("{ids} is not listed, so nothing was removed")));
            }
            removal
        }
    };
    waiting(app, move |app| define(app, &[(ids, role)], definitions, delivery)).await
}

/// List or change subscribers; the answer comes once the change is durable
#[utoipa::path(
    patch, path = "/api/v1/subscribers/{ids}", operation_id = "setSubscriber",
    params(("ids" = schema::IdsText, Path), Delivery),
    request_body = schema::SubscriberChange,
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn edit_subscribers(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
    Json(keys): Json<Map<String, Value>>,
) -> Result<StatusCode> {
    change(&app, Role::Subscriber, &ids, Some(keys), delivery).await
}

/// Remove subscribers, also those in the file
#[utoipa::path(
    delete, path = "/api/v1/subscribers/{ids}", operation_id = "removeSubscriber",
    params(("ids" = schema::IdsText, Path), Delivery),
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn remove_subscribers(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
) -> Result<StatusCode> {
    change(&app, Role::Subscriber, &ids, None, delivery).await
}

/// List or change groups; the answer comes once the change is durable
#[utoipa::path(
    patch, path = "/api/v1/groups/{ids}", operation_id = "setGroup",
    params(("ids" = schema::IdsText, Path), Delivery),
    request_body = schema::GroupChange,
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn edit_groups(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
    Json(keys): Json<Map<String, Value>>,
) -> Result<StatusCode> {
    change(&app, Role::Group, &ids, Some(keys), delivery).await
}

/// Remove groups, also those in the file
#[utoipa::path(
    delete, path = "/api/v1/groups/{ids}", operation_id = "removeGroup",
    params(("ids" = schema::IdsText, Path), Delivery),
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn remove_groups(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
) -> Result<StatusCode> {
    change(&app, Role::Group, &ids, None, delivery).await
}

/// Forget what was defined, so that the file shows again
#[utoipa::path(
    delete, path = "/api/v1/definitions/{ids}", operation_id = "reset",
    params(("ids" = schema::IdsText, Path), Delivery),
    responses((status = NO_CONTENT, description = "Done.")),
)]
pub async fn reset(
    State(app): Shared,
    Path(ids): Path<String>,
    Query(delivery): Query<Delivery>,
) -> Result<StatusCode> {
    let change = Change::Reset(parse_ids(&ids)?);
    waiting(&app, move |app| Ok(app.operator.change(vec![change], delivery.wanted())?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Import a spreadsheet of up to 16 MiB: all rows or none
#[utoipa::path(
    post, path = "/api/v1/import", operation_id = "import",
    params(Delivery),
    request_body(content = String, content_type = "text/csv"),
    responses((status = OK, description = "Done.", body = Imported)),
)]
pub async fn import(
    State(app): Shared,
    Query(delivery): Query<Delivery>,
    body: Bytes,
) -> Result<Json<Imported>> {
    waiting(&app, move |app| {
        let mut sheet = Sheet::read("the sheet", &body, None)?;
        // As in the configuration, an entry inside a range lies over it.
        sheet.rows.sort_by_key(|row| (row.entry.ids().first, std::cmp::Reverse(row.entry.ids().last)));
        let (config, mut definitions) = (app.operator.config(), Vec::new());
        for row in &sheet.rows {
            let keys = json!(row.entry).as_object_mut().map(std::mem::take).unwrap_or_default();
            definitions.extend(edit::definitions(row.entry.ids(), edit::role(row.group), keys, &config)?);
        }
        let roles: Vec<_> = sheet.rows.iter().map(|row| (row.entry.ids(), edit::role(row.group))).collect();
        define(app, &roles, definitions, delivery)?;
        Ok(Json(Imported { imported: roles.len(), ignored_columns: sheet.ignored, notes: sheet.notes }))
    })
    .await
}
