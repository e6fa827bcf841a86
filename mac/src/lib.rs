//! MAC PDUs and the slot scheduler.
