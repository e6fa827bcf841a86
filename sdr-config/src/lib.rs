//! The configuration file, the frequency plan and device profiles.
//!
//! [`Config::load`] reads a file and returns it validated, or a [`Fault`] that names the file, the
//! line, the key and a remedy. A file that holds more than a configuration, such as a scenario, is
//! opened as a [`Document`]: [`Config::from_document`] takes its share, [`Document::deserialize`]
//! gives the rest to any serde type, and [`Document::fault`] points at a key that is wrong.

mod cell;
mod config;
mod convert;
mod document;
mod entry;
mod fault;
mod outline;
mod plan;
mod profile;
mod radio;
mod services;
mod sheet;
mod statuses;
mod template;
mod text;
mod tuning;
mod units;

pub use cell::Cell;
pub use config::{Admit, Config, Network};
pub use convert::{Conversion, convert};
pub use document::Document;
pub use entry::Entry;
pub use fault::{Fault, Invalid, closest};
pub use plan::{Carrier, FrequencyPlan};
pub use profile::DeviceProfile;
pub use radio::{Gain, RadioConfig};
pub use services::{CaptureConfig, ConsoleConfig, LinkConfig, Peer, StoreConfig, Tls};
pub use sheet::{Row, Sheet};
pub use statuses::StatusAnswer;
pub use template::Template;
pub use text::{CodePage, Decoded, decode_text, decoding_reader, read_bytes, read_text};
pub use tuning::Tuning;
pub use units::{Hertz, parse_ids};
