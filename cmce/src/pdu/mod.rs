//! The PDUs of the circuit mode control entity (14.7), and the SDS-TL messages inside them (clause 29).
//!
//! [`CmceDownlink`] and [`CmceUplink`] are [`clearway_air::Layer3`]. A flag that is zero for yes on the
//! air is `true` for yes here. Supplementary service PDUs stay bits here, so that a call goes on whatever
//! they hold.

mod downlink;
mod elements;
mod facility;
pub mod sds_tl;
mod uplink;
mod values;

pub use downlink::{
    CmceDownlink, DAlert, DCallProceeding, DCallRestore, DConnect, DConnectAck, DDisconnect, DInfo, DRelease,
    DSdsData, DSetup, DStatus, DTxCeased, DTxContinue, DTxGranted, DTxInterrupt, DTxWait,
};
pub use elements::{BasicService, CmceNotSupported, Communication, Modify, Party, PollAddress, ShortData};
pub use facility::{DFacility, Routeing, SsBits, UFacility, UplinkFacility};
pub use uplink::{
    CmceUplink, UAlert, UCallRestore, UConnect, UDisconnect, UInfo, URelease, USdsData, USetup, UStatus,
    UTxCeased, UTxDemand,
};
pub use values::{CallStatus, CallTimeout, Cause, Demand, Grant, Notification, SetupTimeout};
