//! The signalling of the priority services: SS-PPC, SS-PC, SS-CRT and SS-AS.
//!
//! [`SsUplink`] and [`SsDownlink`] are the PDUs of all four, and of both editions of SS-PPC.

mod pdu;

pub use pdu::*;
