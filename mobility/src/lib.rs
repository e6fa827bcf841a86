//! MLE and MM: broadcasts, registration, groups and cell change.

pub mod pdu;
