//! WAV and RF64 files with I on the left channel and Q on the right, as SDR programs save them.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crate::recording::{Header, Number, RecordingError};

/// Chunks that may come before the samples.
const MAX_CHUNKS: usize = 256;

pub(crate) fn is_wav(path: &Path) -> bool {
    let mut start = [0; 12];
    let has_magic =
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && &start[8..] == b"WAVE";
    has_magic || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav"))
}

/// The centre frequency in a name such as `SDRSharp_20240101_120000Z_438025000Hz_IQ.wav`.
fn frequency_in_name(path: &Path) -> Option<f64> {
    path.file_stem()?.to_str()?.to_ascii_lowercase().split(['_', '-', ' ']).find_map(|word| {
        [("mhz", 1e6), ("khz", 1e3), ("hz", 1.0)]
            .iter()
            .find_map(|(unit, scale)| Some(word.strip_suffix(unit)?.parse::<f64>().ok()? * scale))
    })
}

pub(crate) fn read_header(path: &Path) -> Result<Header, RecordingError> {
    let invalid = |problem: &str| RecordingError::invalid(path, problem);
    let mut file = File::open(path).map_err(RecordingError::io(path))?;
    let mut read = |at: u64, bytes: &mut [u8]| {
        file.seek(SeekFrom::Start(at))
            .and_then(|_| file.read_exact(bytes))
            .map_err(|_| invalid("the WAV header is cut short"))
    };
    let mut start = [0; 12];
    read(0, &mut start)?;
    if !matches!(&start[..4], b"RIFF" | b"RF64") || &start[8..] != b"WAVE" {
        return Err(invalid("it does not start as a WAV file does"));
    }
    let (mut at, mut format) = (12, None);
    for _ in 0..MAX_CHUNKS {
        let mut chunk = [0; 8];
        read(at, &mut chunk)?;
        let size = u32::from_le_bytes([chunk[4], chunk[5], chunk[6], chunk[7]]);
        at += 8;
        match &chunk[..4] {
            b"fmt " => {
                let mut body = [0; 26];
                read(at, &mut body[..size.min(26) as usize])?;
                format = Some(read_format(&body).map_err(|problem| invalid(&problem))?);
            }
            b"data" => {
                let (number, sample_rate) =
                    format.ok_or_else(|| invalid("its samples come before their format"))?;
                // RF64, and a recorder that was interrupted, leave the size unset.
                let bytes = (size != 0 && size != u32::MAX).then_some(size.into());
                let frequency = frequency_in_name(path);
                return Ok(Header {
                    data: path.into(),
                    start: at,
                    bytes,
                    number,
                    big_endian: false,
                    sample_rate,
                    frequency,
                    carrier: None,
                });
            }
            _ => {}
        }
        at += u64::from(size).next_multiple_of(2);
    }
    Err(invalid("no samples follow its header"))
}

fn read_format(body: &[u8; 26]) -> Result<(Number, f64), String> {
    const EXTENSIBLE: u16 = 0xfffe;
    let word = |at: usize| u16::from_le_bytes([body[at], body[at + 1]]);
    if word(2) != 2 {
        return Err(format!(
            "it has {} channel(s); record baseband I/Q, which has two, and not audio",
            word(2)
        ));
    }
    let number = match (if word(0) == EXTENSIBLE { word(24) } else { word(0) }, word(14)) {
        (1, 8) => Number::U8,
        (1, 16) => Number::I16,
        (1, 24) => Number::I24,
        (1, 32) => Number::I32,
        (3, 32) => Number::F32,
        (3, 64) => Number::F64,
        (code, bits) => {
            return Err(format!("its encoding ({code}, {bits} bits) is neither PCM nor floating point"));
        }
    };
    Ok((number, f64::from(word(4)) + f64::from(word(6)) * 65_536.0))
}
