//! Streaming readers of recorded samples.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use crate::{Sample, sigmf, wav};

/// Why a recording could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecordingError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{}: {problem}", path.display())]
    Invalid { path: PathBuf, problem: String },
}

impl RecordingError {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn invalid(path: &Path, problem: impl Into<String>) -> Self {
        Self::Invalid { path: path.into(), problem: problem.into() }
    }
}

/// How one of the two parts of a sample is stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Number {
    U8,
    I8,
    I16,
    I24,
    I32,
    F32,
    F64,
}

impl Number {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::I16 => 2,
            Self::I24 => 3,
            Self::I32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// From little-endian bytes.
    fn convert(self, bytes: &[u8], out: &mut [Sample]) {
        fn each<const N: usize>(bytes: &[u8], out: &mut [Sample], value: impl Fn([u8; N]) -> f32) {
            for (sample, &[re, im]) in out.iter_mut().zip(bytes.as_chunks::<N>().0.as_chunks().0) {
                *sample = Sample::new(value(re), value(im));
            }
        }
        let fraction = |bytes| i32::from_le_bytes(bytes) as f32 / -(i32::MIN as f32);
        match self {
            Self::U8 => each(bytes, out, |[a]| (f32::from(a) - 127.5) / 128.0),
            Self::I8 => each(bytes, out, |[a]| fraction([0, 0, 0, a])),
            Self::I16 => each(bytes, out, |[a, b]| fraction([0, 0, a, b])),
            Self::I24 => each(bytes, out, |[a, b, c]| fraction([0, a, b, c])),
            Self::I32 => each(bytes, out, fraction),
            Self::F32 => each(bytes, out, f32::from_le_bytes),
            Self::F64 => each(bytes, out, |bytes| f64::from_le_bytes(bytes) as f32),
        }
    }
}

/// What a file's header says.
pub(crate) struct Header {
    pub data: PathBuf,
    pub start: u64,
    /// `None` for all that follows.
    pub bytes: Option<u64>,
    pub number: Number,
    pub big_endian: bool,
    pub sample_rate: f64,
    pub frequency: Option<f64>,
    pub carrier: Option<f64>,
}

/// A SigMF recording or a two-channel WAV file, read a piece at a time.
pub struct Recording {
    header: Header,
    file: io::Take<File>,
    len: u64,
    bytes: Vec<u8>,
}

impl Recording {
    /// Opens a WAV file, either file of a SigMF pair, or the name that the pair shares.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, RecordingError> {
        let path = path.as_ref();
        let header = if wav::is_wav(path) { wav::read_header(path)? } else { sigmf::read_header(path)? };
        let io = RecordingError::io(&header.data);
        let mut file = File::open(&header.data).map_err(&io)?;
        let present = file.metadata().map_err(&io)?.len().saturating_sub(header.start);
        file.seek(SeekFrom::Start(header.start)).map_err(io)?;
        let size = 2 * header.number.bytes() as u64;
        let len = header.bytes.map_or(present, |bytes| bytes.min(present)) / size;
        if len == 0 {
            return Err(RecordingError::invalid(&header.data, "it holds no samples"));
        }
        Ok(Self { header, file: file.take(len * size), len, bytes: Vec::new() })
    }

    pub fn sample_rate(&self) -> f64 {
        self.header.sample_rate
    }

    /// The centre frequency in hertz, if the file gives it.
    pub fn frequency(&self) -> Option<f64> {
        self.header.frequency
    }

    /// The distance from the centre to the main carrier, if the file is annotated with it.
    pub fn carrier_offset(&self) -> Option<f64> {
        Some(self.header.carrier? - self.header.frequency?)
    }

    /// Samples in the whole file.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Reads the next samples and says how many; 0 at the end.
    pub fn read(&mut self, out: &mut [Sample]) -> Result<usize, RecordingError> {
        let width = self.header.number.bytes();
        self.bytes.clear();
        let mut piece = self.file.by_ref().take((2 * width * out.len()) as u64);
        piece.read_to_end(&mut self.bytes).map_err(RecordingError::io(&self.header.data))?;
        if self.header.big_endian {
            self.bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse);
        }
        self.header.number.convert(&self.bytes, out);
        Ok(self.bytes.len() / (2 * width))
    }
}
