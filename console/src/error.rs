//! A refused request: a status, and JSON whose `error` gives the cause.

use std::fmt::Display;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use clearway_bsc::{CommandError, OperatorError};
use clearway_sdr_config::{Fault, Invalid};
use serde::Serialize;
use utoipa::ToSchema;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub struct Error(pub StatusCode, pub String);

#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub struct Body {
    /// The cause, in words.
    error: String,
}

impl Error {
    pub fn invalid(cause: impl Display) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }

    pub fn not_found(cause: impl Display) -> Self {
        Self(StatusCode::NOT_FOUND, cause.to_string())
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.0, Json(Body { error: self.1 })).into_response()
    }
}

impl From<OperatorError> for Error {
    fn from(error: OperatorError) -> Self {
        let status = match error {
            OperatorError::Configuration(_) => StatusCode::BAD_REQUEST,
            OperatorError::NeedsRestart(_) | OperatorError::NoFile => StatusCode::CONFLICT,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

impl From<CommandError> for Error {
    fn from(error: CommandError) -> Self {
        if matches!(error, CommandError::NotFound(_)) { Self::not_found(error) } else { Self::invalid(error) }
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::invalid(invalid)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::invalid(format_args!("{fault:#}"))
    }
}
