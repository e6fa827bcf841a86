//! The JSON of other crates' types, as the API's description gives it.
//!
//! The protocol crates know nothing of OpenAPI, so their types are described again here, and no value of
//! these is ever made. `tests/it/openapi` holds each against the real type and against real answers.

#![expect(dead_code, reason = "these types are only described")]

mod action;
mod calls;
mod directory;
mod events;
mod radios;
mod values;

pub use action::Action;
pub use calls::{Call, Record};
pub use directory::{Definition, GroupChange, ListedEntry, Role, SubscriberChange, Supplementary};
pub use events::{Alarm, Happening};
pub use radios::{Display, Link, Quality, Radio, SimulatedHandset};
pub use values::*;

use utoipa::ToSchema;

use super::directory::Listing;
use super::network::Handset;
use crate::journal::Numbered;

/// Declares one page of each list.
macro_rules! pages {
    ($($name:ident of $row:ty;)*) => {$(
        #[derive(ToSchema)]
        pub struct $name {
            rows: Vec<$row>,
            /// The `from` of the next page, or null at the end.
            #[schema(required)]
            next: Option<u64>,
        }
    )*};
}

pages! {
    HandsetPage of Handset;
    EventPage of Numbered<'static>;
    RecordPage of Record;
    ListingPage of Listing;
    DefinitionPage of Definition;
}
