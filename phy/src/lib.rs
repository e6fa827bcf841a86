//! Samples to decoded blocks and back.
