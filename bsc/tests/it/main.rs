//! The station at the level of blocks.

mod real_handsets;
