//! A handset and where to find it.

use clearway_air::{Channel, Ssi, Tsi};

use crate::policy::admission::Place;

/// A handset, as one of its messages or the register shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct User {
    pub tsi: Tsi,
    /// Its address on our air: an alias, if it is a visitor.
    pub ssi: Ssi,
    pub place: Place,
}

impl User {
    /// The same handset on the main control channel of its cell.
    pub fn on_mcch(self) -> Self {
        Self { place: Place { channel: Channel::MCCH, ..self.place }, ..self }
    }
}
