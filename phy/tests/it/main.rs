//! The physical layer through its public interface.

mod downlink;
mod hostile;
