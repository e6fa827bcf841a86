//! Radios, links and what is known of handsets.

use clearway_bsc::runtime::Counters;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa::openapi::schema::{Object, ObjectBuilder, Type};

use super::values::*;

#[derive(ToSchema)]
pub struct Radio {
    /// The names of the cells that it carries.
    cells: Vec<String>,
    device: String,
    profile: String,
    sample_rate: u32,
    state: RadioState,
    /// Why it is lost.
    #[schema(required)]
    problem: Option<String>,
    peak_dbfs: f32,
    #[schema(schema_with = counters)]
    counters: Counters,
    margin: Margin,
    /// The `lead` in use, in seconds. It is more than the configured one after repeated lateness.
    lead: f64,
}

fn counters() -> Object {
    let mut object = ObjectBuilder::new().description(Some("Totals since the station started."));
    for (name, meaning, _) in Counters::default().all() {
        let count = ObjectBuilder::new().schema_type(Type::Integer).minimum(Some(0));
        object = object.property(name, count.description(Some(meaning))).required(name);
    }
    object.build()
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum RadioState {
    Running,
    Lost,
    Stopped,
}

/// Milliseconds by which the slots of the last minute were ready before their time on the air.
#[derive(ToSchema)]
struct Margin {
    least_ms: f32,
    p1_ms: f32,
    median_ms: f32,
}

/// The uplink as one radio last saw it.
#[derive(ToSchema)]
pub struct Display {
    centre_hz: f64,
    span_hz: f64,
    /// Lowest frequency first. Empty until the first picture has been taken.
    spectrum_dbfs: Vec<f32>,
    /// The phase steps of the last burst, each in phase and in quadrature.
    constellation: Vec<Point>,
}

/// Measurements of one burst.
#[derive(ToSchema)]
pub struct Quality {
    level_dbfs: f32,
    /// Es/N0.
    snr_db: f32,
    frequency_error_hz: f32,
    /// Positive if it came late.
    timing_error_us: f32,
}

/// The link to another network.
#[derive(ToSchema)]
pub struct Link {
    network: Network,
    up: bool,
}

#[derive(ToSchema)]
pub struct SimulatedHandset {
    issi: Ssi,
    /// The first group that it is programmed with.
    #[schema(required)]
    group: Option<Ssi>,
    state: HandsetState,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum HandsetState {
    Off,
    Searching,
    Idle,
    Calling,
    Listening,
    Talking,
}
