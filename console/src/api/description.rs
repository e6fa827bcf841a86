//! The API's description in OpenAPI. `make openapi` writes it to `openapi.json`.

use std::sync::LazyLock;

use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use utoipa::OpenApi;
use utoipa::openapi::schema::{AdditionalProperties, Schema};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Components, Content, Ref, RefOr, ResponseBuilder};

use super::schema;

static JSON: LazyLock<String> = LazyLock::new(generate);

/// What no handler says.
#[derive(OpenApi)]
#[openapi(
    info(
        title = "Clearway control API",
        version = "1",
        description = "The token is needed only if [console] sets one. Fields may be added to any answer.",
    ),
    security((), ("token" = [])),
    components(schemas(crate::error::Body, schema::IdsText)),
)]
struct Frame;

/// This description
#[utoipa::path(
    get, path = "/api/v1/openapi.json", operation_id = "describe",
    responses((status = OK, description = "OpenAPI 3.1.", body = Object)),
)]
pub async fn describe() -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], JSON.as_str())
}

fn generate() -> String {
    let mut api = Frame::openapi().merge_from(super::handlers().into_openapi());
    let components = api.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    for name in ["Gesture", "Area", "UncheckedArea"] {
        refuse_unknown_keys(components, name);
    }

    let refused = ResponseBuilder::new()
        .description("4xx: the request is wrong. 503: the controller or the disk does not answer.")
        .content("application/json", Content::new(Some(Ref::from_schema_name("Error"))));
    components.responses.insert("Refused".into(), refused.build().into());
    for path in api.paths.paths.values_mut() {
        let operations = [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".into(), Ref::from_response_name("Refused").into());
        }
    }
    api.to_pretty_json().expect("a description has only string keys") + "\n"
}

/// The derive leaves an enum's variants open, although serde refuses any other key in them.
fn refuse_unknown_keys(components: &mut Components, name: &str) {
    let Some(RefOr::T(Schema::OneOf(variants))) = components.schemas.get_mut(name) else { return };
    for variant in &mut variants.items {
        if let RefOr::T(Schema::Object(object)) = variant {
            object.additional_properties = Some(AdditionalProperties::FreeForm(false).into());
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_description_is_the_generated_one() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.json");
        if std::env::var_os("WRITE_OPENAPI").is_some() {
            std::fs::write(path, &*super::JSON).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == *super::JSON, "run `make openapi`");
    }
}
