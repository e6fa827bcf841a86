//! Call control, short data, channel admission and the supplementary services.

mod directory;
pub mod policy;

pub use directory::{Definition, Directory, Facet, Role, Value, facets_of};

pub mod pdu;
pub mod ss;
