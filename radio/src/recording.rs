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
    U16,
    I16,
    U32,
    I24,
    I32,
    F32,
    F64,
}

impl Number {
    /// SigMF's names for complex samples, without the byte order.
    pub const NAMES: &str = "cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8";

    /// Reads a SigMF datatype in lower case. `cs16` and its like are what other SDR programs write.
    pub fn named(datatype: &str) -> Option<Self> {
        Some(match datatype.trim_end_matches("_le").trim_end_matches("_be") {
            "cf32" => Self::F32,
            "cf64" => Self::F64,
            "ci32" | "cs32" => Self::I32,
            "ci16" | "cs16" => Self::I16,
            "ci8" | "cs8" => Self::I8,
            "cu32" => Self::U32,
            "cu16" => Self::U16,
            "cu8" => Self::U8,
            _ => return None,
        })
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::I24 => 3,
            Self::U32 | Self::I32 | Self::F32 => 4,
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
            Self::U16 => each(bytes, out, |[a, b]| fraction([0, 0, a, b ^ 0x80])),
            Self::U32 => each(bytes, out, |[a, b, c, d]| fraction([a, b, c, d ^ 0x80])),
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
    /// What was assumed or corrected to get these.
    pub notes: Vec<String>,
}

/// The centre frequency in a name such as `SDRSharp_20240101_120000Z_438025000Hz_IQ.wav`.
pub(crate) fn frequency_in_name(path: &Path) -> Option<f64> {
    path.file_stem()?.to_str()?.to_ascii_lowercase().split(['_', '-', ' ']).find_map(|word| {
        [("mhz", 1e6), ("khz", 1e3), ("hz", 1.0)]
            .iter()
            .find_map(|(unit, scale)| Some(word.strip_suffix(unit)?.parse::<f64>().ok()? * scale))
    })
}

/// GQRX saves bare floats as `gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw`.
fn gqrx_header(path: &Path) -> Option<Header> {
    let name = path.file_name()?.to_str()?.to_ascii_lowercase();
    let (before, _) = name.strip_suffix(".raw")?.rsplit_once("_fc")?;
    let mut numbers = before.rsplit('_').map(|word| word.parse::<u64>().ok());
    let (rate, frequency) = (numbers.next()??, numbers.next()??);
    Some(Header {
        data: path.into(),
        start: 0,
        bytes: None,
        number: Number::F32,
        big_endian: false,
        sample_rate: rate as f64,
        frequency: Some(frequency as f64),
        carrier: None,
        notes: vec![format!(
            "its name is GQRX's, so it is read as cf32 at {rate} S/s, tuned to {frequency} Hz"
        )],
    })
}

/// `None` if neither the file, nor its name, nor a file beside it says what it holds.
fn read_header(path: &Path) -> Option<Result<Header, RecordingError>> {
    if wav::is_wav(path) {
        return Some(wav::read_header(path));
    }
    sigmf::read_header(path).or_else(|| gqrx_header(path).map(Ok))
}

/// A SigMF recording or a two-channel WAV file, read a piece at a time.
pub struct Recording {
    header: Header,
    file: io::Take<File>,
    len: u64,
    bytes: Vec<u8>,
}

impl Recording {
    /// Opens a WAV file, a file of GQRX, a SigMF archive, either file of a SigMF pair, or the name that
    /// the pair shares.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, RecordingError> {
        let path = path.as_ref();
        let Some(header) = read_header(path) else {
            let problem = format!(
                "it is not a WAV file, and there is no {}.sigmf-meta to give its format and sample rate",
                path.display()
            );
            return Err(RecordingError::invalid(path, problem));
        };
        Self::with_header(header?)
    }

    /// Whether nothing says what the file holds, so that [`Recording::open`] cannot read it.
    pub fn is_bare(path: impl AsRef<Path>) -> bool {
        read_header(path.as_ref()).is_none()
    }

    fn with_header(mut header: Header) -> Result<Self, RecordingError> {
        let io = RecordingError::io(&header.data);
        let mut file = File::open(&header.data).map_err(&io)?;
        let present = file.metadata().map_err(&io)?.len().saturating_sub(header.start);
        file.seek(SeekFrom::Start(header.start)).map_err(io)?;
        let size = 2 * header.number.bytes() as u64;
        let len = header.bytes.map_or(present, |bytes| bytes.min(present)) / size;
        if len == 0 {
            return Err(RecordingError::invalid(&header.data, "it holds no samples"));
        }
        if let Some(missing @ 1..) = header.bytes.map(|bytes| bytes.saturating_sub(present)) {
            header
                .notes
                .push(format!("it is cut short: {missing} bytes that its header announces are missing"));
        }
        Ok(Self { header, file: file.take(len * size), len, bytes: Vec::new() })
    }

    /// What was assumed or corrected to read the file, a line each.
    pub fn notes(&self) -> &[String] {
        &self.header.notes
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
