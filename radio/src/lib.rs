//! Radios and sample files.

mod recording;
mod sigmf;
mod wav;

pub use recording::{Recording, RecordingError};
pub use sigmf::SigmfWriter;

/// One complex sample; the converter's full scale is 1.
pub type Sample = num_complex::Complex32;
