//! Makes what crosses the air readable: as named PDUs, in a pcapng file, and as live GSMTAP.
//!
//! [`Burst`] takes a slot apart into blocks, [`Dissector`] names what is in a block, and [`Capture`]
//! writes both out. The simulator and the decoder call it directly. A running station must not wait
//! for a disk, so there each cell has a [`Tap`] that feeds the thread of a [`Recorder`].

mod burst;
mod dissect;
mod gsmtap;
mod recorder;
mod writer;

pub use burst::{Burst, Content, Direction};
pub use dissect::{Dissection, Dissector, Pdu};
pub use recorder::{Recorder, Tap};
pub use writer::{Capture, Origin};
