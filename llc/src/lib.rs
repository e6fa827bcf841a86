//! The LLC basic link.

pub mod pdu;
