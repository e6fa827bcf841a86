//! WAV and RF64 files with I on the left channel and Q on the right, as SDR programs save them.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crate::recording::{Header, Number, RecordingError, frequency_in_name};

/// Chunks that are looked at.
const MAX_CHUNKS: usize = 256;
/// Of a chunk that describes the samples.
const MAX_BODY_BYTES: u64 = 64 << 10;
/// The first size that a chunk's field cannot hold.
const WRAP: u64 = 1 << 32;

pub(crate) fn is_wav(path: &Path) -> bool {
    let mut start = [0; 12];
    let has_magic =
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && &start[8..] == b"WAVE";
    has_magic || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav"))
}

/// The centre frequency in an `auxi` chunk. SpectraVue, HDSDR and SDRuno put it after two times of 16
/// bytes each; SDR Console writes XML, in UTF-16.
fn frequency_in_auxi(body: &[u8]) -> Option<f64> {
    let text: String = body.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect();
    let hz: u64 = if text.contains("<?xml") || text.contains("RadioCenterFreq") {
        text.split_once("RadioCenterFreq=\"")?.1.split('"').next()?.parse().ok()?
    } else {
        u32::from_le_bytes(*body.get(32..)?.first_chunk()?).into()
    };
    (hz > 0).then_some(hz as f64)
}

/// A RIFF file that is read by position.
struct Riff {
    file: File,
    len: u64,
}

impl Riff {
    fn read(&mut self, at: u64, bytes: &mut [u8]) -> Option<()> {
        self.file.seek(SeekFrom::Start(at)).and_then(|_| self.file.read_exact(bytes)).ok()
    }

    /// The name and size of the chunk at `at`.
    fn chunk(&mut self, at: u64) -> Option<([u8; 4], u64)> {
        let mut head = [0; 8];
        self.read(at, &mut head)?;
        let [a, b, c, d, size @ ..] = head;
        Some(([a, b, c, d], u32::from_le_bytes(size).into()))
    }

    fn body(&mut self, at: u64, size: u64) -> Option<Vec<u8>> {
        let mut body = vec![0; size.min(MAX_BODY_BYTES) as usize];
        self.read(at, &mut body).map(|()| body)
    }

    /// Whether the samples can end at `at`: the file ends there, or a further chunk or a tag starts.
    fn is_boundary(&mut self, at: u64) -> bool {
        let Some((name, size)) = self.chunk(at.next_multiple_of(2)) else { return true };
        let is_chunk = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || b" _".contains(&byte));
        (is_chunk && at + size <= self.len) || name.starts_with(b"ID3") || name.starts_with(b"TAG")
    }

    /// The length of the samples at `start`, of which the header says `size`.
    fn true_size(&mut self, start: u64, size: u64) -> u64 {
        let present = self.len.saturating_sub(start);
        if size > present {
            return size;
        }
        // The field has 32 bits, and most recorders let it wrap round.
        let unwrapped = size + (present - size) / WRAP * WRAP;
        // One that was interrupted leaves the size that it last wrote.
        if self.is_boundary(start + unwrapped) { unwrapped } else { present }
    }
}

pub(crate) fn read_header(path: &Path) -> Result<Header, RecordingError> {
    let invalid = |problem: &str| RecordingError::invalid(path, problem);
    let cut_short = || invalid("the WAV header is cut short");
    let file = File::open(path).map_err(RecordingError::io(path))?;
    let mut riff = Riff { len: file.metadata().map_err(RecordingError::io(path))?.len(), file };
    let mut start = [0; 12];
    riff.read(0, &mut start).ok_or_else(cut_short)?;
    if !matches!(&start[..4], b"RIFF" | b"RF64" | b"BW64") || &start[8..] != b"WAVE" {
        return Err(invalid("it does not start as a WAV file does"));
    }
    let (mut format, mut long_size, mut frequency, mut samples) = (None, None, None, None);
    let (mut at, mut notes) = (12, Vec::new());
    for _ in 0..MAX_CHUNKS {
        let Some((name, mut size)) = riff.chunk(at) else { break };
        at += 8;
        match &name {
            b"fmt " if format.is_none() => {
                let mut body = [0; 26];
                riff.read(at, &mut body[..size.min(26) as usize]).ok_or_else(cut_short)?;
                format = Some(read_format(&body).map_err(|problem| invalid(&problem))?);
            }
            // RF64 has the size of the file here, and then that of the samples.
            b"ds64" => {
                let body = riff.body(at, size).unwrap_or_default();
                long_size = body.get(8..).and_then(<[u8]>::first_chunk).map(|size| u64::from_le_bytes(*size));
            }
            b"auxi" => frequency = riff.body(at, size).and_then(|body| frequency_in_auxi(&body)),
            b"data" if samples.is_none() => {
                let stated = if size == WRAP - 1 { long_size.unwrap_or(0) } else { size };
                // A recorder that was interrupted may leave the size unset.
                size = if stated == 0 { riff.len - at } else { riff.true_size(at, stated) };
                if stated != 0 && size != stated {
                    notes.push(format!(
                        "its header gives {stated} bytes of samples, but it holds {size}; all are read"
                    ));
                }
                samples = Some((at, size));
            }
            _ => {}
        }
        at = at.saturating_add(size).saturating_add(size % 2);
    }
    let (start, bytes) =
        samples.ok_or_else(|| invalid("no samples follow its header, which may be cut short"))?;
    let (number, sample_rate) =
        format.ok_or_else(|| invalid("it does not give the format of its samples"))?;
    if frequency.is_none() {
        frequency = frequency_in_name(path);
        notes.extend(frequency.map(|hz| format!("its name says that it was tuned to {hz} Hz")));
    }
    Ok(Header {
        data: path.into(),
        start,
        bytes: Some(bytes),
        number,
        big_endian: false,
        sample_rate,
        frequency,
        carrier: None,
        notes,
    })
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
