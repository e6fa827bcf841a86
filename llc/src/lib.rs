//! The LLC basic link.
