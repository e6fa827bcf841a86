//! SigMF: a JSON description in `NAME.sigmf-meta` beside bare samples in `NAME.sigmf-data`, or both
//! in a tar archive.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::Sample;
use crate::recording::{Header, Number, RecordingError};

const MAX_META_BYTES: u64 = 16 << 20;
/// Files of an archive that are looked at.
const MAX_MEMBERS: usize = 10_000;
/// The label of the annotation that marks the carrier to decode.
const MAIN_CARRIER: &str = "TETRA main carrier";

/// The two files of the recording that `path` names.
fn pair(path: &Path) -> [PathBuf; 2] {
    let named_part =
        path.extension().is_some_and(|extension| extension == "sigmf-meta" || extension == "sigmf-data");
    let base = if named_part { path.with_extension("") } else { path.into() };
    [".sigmf-meta", ".sigmf-data"].map(|suffix| {
        let mut name = base.clone().into_os_string();
        name.push(suffix);
        name.into()
    })
}

/// JSON is UTF-8, but editors save it with a byte-order mark, as UTF-16 or in a code page.
fn text(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').into()
}

/// `None` if `path` is a file that is no archive and has no description.
pub(crate) fn read_header(path: &Path) -> Option<Result<Header, RecordingError>> {
    if is_archive(path) {
        return Some(read_archive(path));
    }
    let [meta, data] = pair(path);
    if meta.exists() || !path.is_file() {
        return Some(read_pair(&meta, data));
    }
    // A dataset under a name of its own, such as `air.bin` beside `air.sigmf-meta`.
    let header = read_pair(&path.with_extension("sigmf-meta"), data).ok()?;
    (header.data.file_name() == path.file_name()).then_some(Ok(header))
}

fn is_archive(path: &Path) -> bool {
    let mut block = [0; 262];
    File::open(path).and_then(|mut file| file.read_exact(&mut block)).is_ok() && block.ends_with(b"ustar")
}

fn read_description(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_META_BYTES + 1).read_to_end(&mut bytes).map(|_| bytes)
}

fn read_pair(meta: &Path, data: PathBuf) -> Result<Header, RecordingError> {
    let bytes = File::open(meta).and_then(read_description).map_err(RecordingError::io(meta))?;
    let (mut header, trailing) = interpret(meta, &bytes, data)?;
    if trailing > 0 {
        let len = header.data.metadata().map_err(RecordingError::io(&header.data))?.len();
        header.bytes = Some(len.saturating_sub(header.start).saturating_sub(trailing));
    }
    Ok(header)
}

/// A file in an archive.
struct Member {
    name: PathBuf,
    start: u64,
    len: u64,
}

/// The samples are read where they lie in the archive.
fn read_archive(path: &Path) -> Result<Header, RecordingError> {
    let io = RecordingError::io(path);
    let mut archive = tar::Archive::new(File::open(path).map_err(&io)?);
    let (mut members, mut description, mut recordings) = (Vec::new(), None, 0);
    for entry in archive.entries_with_seek().map_err(&io)?.take(MAX_MEMBERS) {
        let entry = entry.map_err(&io)?;
        let name = entry.path().map_err(&io)?.into_owned();
        // macOS adds a `._NAME` with the attributes of each file.
        let is_attributes = name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if is_attributes || name.extension().is_none_or(|extension| extension != "sigmf-meta") {
            members.push(Member { name, start: entry.raw_file_position(), len: entry.size() });
            continue;
        }
        recordings += 1;
        if description.is_none() {
            description = Some((name, read_description(entry).map_err(&io)?));
        }
    }
    let (meta, bytes) =
        description.ok_or_else(|| RecordingError::invalid(path, "the archive holds no .sigmf-meta file"))?;
    let (mut header, trailing) = interpret(&path.join(&meta), &bytes, meta.with_extension("sigmf-data"))?;
    let Some(member) = members.iter().find(|member| member.name == header.data) else {
        return Err(RecordingError::invalid(path, format!("the archive lacks {:?}", header.data)));
    };
    if recordings > 1 {
        header.notes.push(format!(
            "it holds {recordings} recordings, and only {meta:?} is read; unpack it for the others"
        ));
    }
    header.bytes = Some(member.len.saturating_sub(header.start).saturating_sub(trailing));
    header.start = header.start.saturating_add(member.start);
    header.data = path.into();
    Ok(header)
}

/// What the description `bytes` says, and how many bytes follow the samples. They are in `data`, unless
/// it names another file of that folder.
fn interpret(meta: &Path, bytes: &[u8], mut data: PathBuf) -> Result<(Header, u64), RecordingError> {
    let invalid = |problem: &str| RecordingError::invalid(meta, problem);
    if bytes.len() as u64 > MAX_META_BYTES {
        return Err(invalid("a description may be at most 16 MiB"));
    }
    let json: Value =
        serde_json::from_str(&text(bytes)).map_err(|error| invalid(&format!("it is not JSON: {error}")))?;
    let (global, capture) = (&json["global"], &json["captures"][0]);
    let datatype = global["core:datatype"]
        .as_str()
        .ok_or_else(|| invalid("`global` lacks `core:datatype`, such as \"cf32_le\""))?;
    let datatype = datatype.to_ascii_lowercase();
    let number = Number::named(&datatype).ok_or_else(|| {
        invalid(&format!("`core:datatype` is {datatype:?}; use complex samples: {}", Number::NAMES))
    })?;
    if let Some(dataset) = global["core:dataset"].as_str() {
        let name = Path::new(dataset).file_name();
        data.set_file_name(name.ok_or_else(|| invalid("`core:dataset` names no file"))?);
    }
    let mut notes = Vec::new();
    let later = json["captures"].as_array().and_then(|captures| captures.get(1..)).unwrap_or_default();
    let is_retuned = |other: &Value| {
        other["core:frequency"].as_f64().is_some_and(|hz| Some(hz) != capture["core:frequency"].as_f64())
    };
    if later.iter().any(is_retuned) {
        notes.push("the receiver was retuned on the way, and only its first frequency is taken".into());
    }
    if later.iter().any(|other| other["core:header_bytes"].as_u64().is_some_and(|bytes| bytes > 0)) {
        return Err(invalid("it has headers among its samples; save them without `core:header_bytes`"));
    }
    if global["core:num_channels"].as_u64().is_some_and(|channels| channels != 1) {
        return Err(invalid("`core:num_channels` must be 1; save the channel to decode by itself"));
    }
    let sample_rate = global["core:sample_rate"].as_f64().filter(|&rate| rate > 0.0);
    let main =
        json["annotations"].as_array().into_iter().flatten().find(|note| note["core:label"] == MAIN_CARRIER);
    let edge = |key: &str| main?[key].as_f64();
    let header = Header {
        data,
        start: capture["core:header_bytes"].as_u64().unwrap_or(0),
        bytes: None,
        number,
        big_endian: datatype.ends_with("_be"),
        sample_rate: sample_rate
            .ok_or_else(|| invalid("`global` needs `core:sample_rate`, a number of samples a second"))?,
        frequency: capture["core:frequency"].as_f64(),
        carrier: edge("core:freq_lower_edge")
            .zip(edge("core:freq_upper_edge"))
            .map(|(low, high)| (low + high) / 2.0),
        notes,
    };
    Ok((header, global["core:trailing_bytes"].as_u64().unwrap_or(0)))
}

/// Only an earlier recording is overwritten: a description, and the samples beside it.
fn check_replaceable([meta, data]: &[PathBuf; 2]) -> Result<(), RecordingError> {
    let is_filled = |path: &&PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
    let Some(taken) = [meta, data].into_iter().find(is_filled) else { return Ok(()) };
    let description = File::open(meta).and_then(read_description).unwrap_or_default();
    if text(&description).contains("core:datatype") {
        return Ok(());
    }
    Err(RecordingError::invalid(taken, "it exists and is no SigMF recording, so it is left as it is"))
}

/// Saves samples as `cf32_le`. The description is written first, so a run cut short is still readable.
pub struct SigmfWriter {
    paths: [PathBuf; 2],
    description: Value,
    data: BufWriter<File>,
}

impl SigmfWriter {
    /// Creates `BASE.sigmf-meta` and `BASE.sigmf-data`; `frequency` is the centre, in hertz.
    pub fn create(base: impl AsRef<Path>, sample_rate: f64, frequency: f64) -> Result<Self, RecordingError> {
        let paths = pair(base.as_ref());
        check_replaceable(&paths)?;
        let data = BufWriter::with_capacity(
            1 << 18,
            File::create(&paths[1]).map_err(RecordingError::io(&paths[1]))?,
        );
        let description = json!({
            "global": {"core:datatype": "cf32_le", "core:sample_rate": sample_rate, "core:version": "1.2.0", "core:recorder": "Clearway"},
            "captures": [{"core:sample_start": 0, "core:frequency": frequency}],
            "annotations": [],
        });
        let writer = Self { paths, description, data };
        writer.describe()?;
        Ok(writer)
    }

    /// Notes the frequency of the main carrier, so that a reader need not guess among several.
    pub fn mark_main_carrier(&mut self, hz: f64) -> Result<(), RecordingError> {
        self.description["annotations"] = json!([{
            "core:sample_start": 0, "core:label": MAIN_CARRIER,
            "core:freq_lower_edge": hz - 12_500.0, "core:freq_upper_edge": hz + 12_500.0,
        }]);
        self.describe()
    }

    fn describe(&self) -> Result<(), RecordingError> {
        std::fs::write(&self.paths[0], format!("{:#}\n", self.description))
            .map_err(RecordingError::io(&self.paths[0]))
    }

    pub fn write(&mut self, samples: &[Sample]) -> Result<(), RecordingError> {
        let mut parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
        parts
            .try_for_each(|part| self.data.write_all(&part.to_le_bytes()))
            .map_err(RecordingError::io(&self.paths[1]))
    }

    pub fn finish(mut self) -> Result<(), RecordingError> {
        self.data.flush().map_err(RecordingError::io(&self.paths[1]))
    }
}
