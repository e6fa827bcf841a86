//! The configuration file, the frequency plan and device profiles.
