//! The MAC PDUs of pi/4-DQPSK channels (21.4, 21.5), and how several share one block (23.4.2).
//!
//! A PDU here is its header; the TM-SDU travels beside it. [`split_downlink`] and [`split_uplink`]
//! take a block apart, and [`BlockBuilder`] puts one together. Nothing allocates.

mod access;
mod block;
mod broadcast;
mod downlink;
mod elements;
mod length;
#[cfg(test)]
mod tests;
mod uplink;

pub use access::{AccessAssign, AccessField, AccessRights};
pub use block::{BlockBuilder, Header, MacFrag, MacUSignal, Split, split_downlink, split_uplink};
pub use broadcast::{AccessDefine, AccessParameters, AccessScope, Sync, Sysinfo, SysinfoOption};
pub use downlink::{DownlinkAddress, DownlinkNull, DownlinkPdu, MacEndDown, MacResource};
pub use elements::{
    AllocationType, Capacity, ChannelAllocation, Direction, ExtendedCarrier, Reservation, SlotGrant,
};
pub use length::Length;
pub use uplink::{MacAccess, MacData, MacEndHu, MacEndUp, UplinkAddress, UplinkPdu};
