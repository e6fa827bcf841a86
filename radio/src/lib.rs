//! Radios and sample files behind one trait.
