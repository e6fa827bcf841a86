//! MAC PDUs and the slot scheduler.

pub mod pdu;
