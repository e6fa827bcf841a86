//! Simulated handsets, the radio channel and scenarios.
