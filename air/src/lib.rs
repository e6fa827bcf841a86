//! The shared vocabulary of the TETRA air interface: identities, TDMA time, bit strings, and what
//! one timeslot carries. Clause numbers throughout the workspace are those of ETSI TS 100 392-2
//! V3.10.1 unless another standard is named.

mod bits;
pub mod codec;
mod identity;
mod intervals;
mod priority;
mod protocol;
mod provision;
mod roster;
pub mod sap;
mod slot;
#[cfg(feature = "test-data")]
mod test_data;
mod time;

pub use bits::{BitError, BitReader, Bits, Block, Sdu};
pub use identity::{CallId, CellId, Channel, ColourCode, Mni, Ssi, Tsi, UsageMarker};
pub use intervals::Intervals;
pub use priority::{Crv, Priority};
pub use protocol::{Layer3, Protocol};
pub use provision::{
    Area, CrvRange, Edition, Position, PreemptionPolicy, PriorityRange, Profile, Provision, Service,
    ServiceProfile, SsiRange,
};
pub use roster::{Location, Roster};
pub use slot::{
    BurstQuality, DownlinkReception, DownlinkSlot, LogicalChannel, Payload, Received, Subslot, Traffic,
    TrafficKind, UplinkBurst, UplinkMode, UplinkSlot,
};
#[cfg(feature = "test-data")]
pub use test_data::shared_data;
pub use time::SlotTime;
