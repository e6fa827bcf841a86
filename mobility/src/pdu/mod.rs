//! The PDUs of mobility management (clause 16) and of the mobile link entity (clause 18).
//!
//! [`MmDownlink`], [`MmUplink`], [`MleDownlink`] and [`MleUplink`] are [`clearway_air::Layer3`]. A flag
//! that is zero for yes on the air is `true` for yes here.

mod groups;
mod mle;
mod mm;
mod registration;

pub use groups::{
    DetachReason, GroupAddress, GroupDownlink, GroupGrant, GroupLocationAccept, GroupLocationDemand,
    GroupRequest, GroupUplink,
};
pub use mle::{
    CarrierExtension, ChannelCommand, DMleSync, DMleSysinfo, DNewCell, DNwrkBroadcast, DPrepareFail,
    DRestoreAck, DRestoreFail, FailCause, MleDownlink, MleUplink, Neighbour, NetworkTime, ReselectParameters,
    ServiceDetails, UPrepare, URestore,
};
pub use mm::{
    DAttachDetach, DAttachDetachAck, DLocationUpdateAccept, DLocationUpdateCommand,
    DLocationUpdateProceeding, DLocationUpdateReject, DMmStatus, EnergySavingStep, MmDownlink,
    MmNotSupported, MmUplink, UAttachDetach, UAttachDetachAck, UItsiDetach, ULocationUpdateDemand, UMmStatus,
};
pub use registration::{
    AcceptType, ClassOfMs, EnergySaving, LaInformation, LaTimer, RegisteredArea, RejectCause, Scch,
    UpdateType,
};
