//! Call control, short data, channel admission and the supplementary services.
