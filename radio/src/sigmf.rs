//! SigMF: a JSON description in `NAME.sigmf-meta` beside bare samples in `NAME.sigmf-data`.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::Sample;
use crate::recording::{Header, Number, RecordingError};

const MAX_META_BYTES: u64 = 16 << 20;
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

pub(crate) fn read_header(path: &Path) -> Result<Header, RecordingError> {
    let [meta, data] = pair(path);
    let invalid = |problem: &str| RecordingError::invalid(&meta, problem);
    if path.is_file() && !meta.exists() {
        let problem = format!(
            "it is not a WAV file, and there is no {} to give its format and sample rate",
            meta.display()
        );
        return Err(RecordingError::invalid(path, problem));
    }
    let mut bytes = Vec::new();
    File::open(&meta)
        .and_then(|file| file.take(MAX_META_BYTES + 1).read_to_end(&mut bytes))
        .map_err(RecordingError::io(&meta))?;
    if bytes.len() as u64 > MAX_META_BYTES {
        return Err(invalid("a description may be at most 16 MiB"));
    }
    let json: Value =
        serde_json::from_str(&text(&bytes)).map_err(|error| invalid(&format!("it is not JSON: {error}")))?;
    let (global, capture) = (&json["global"], &json["captures"][0]);
    let datatype = global["core:datatype"]
        .as_str()
        .ok_or_else(|| invalid("`global` lacks `core:datatype`, such as \"cf32_le\""))?;
    let datatype = datatype.to_ascii_lowercase();
    let number = match datatype.trim_end_matches("_le").trim_end_matches("_be") {
        "cf32" => Number::F32,
        "cf64" => Number::F64,
        "ci32" => Number::I32,
        "ci16" => Number::I16,
        "ci8" => Number::I8,
        "cu8" => Number::U8,
        _ => {
            return Err(invalid(&format!(
                "`core:datatype` is {datatype:?}; use complex samples: cf32, cf64, ci32, ci16, ci8 or cu8"
            )));
        }
    };
    if global["core:num_channels"].as_u64().is_some_and(|channels| channels != 1) {
        return Err(invalid("`core:num_channels` must be 1; save the channel to decode by itself"));
    }
    let sample_rate = global["core:sample_rate"].as_f64().filter(|&rate| rate > 0.0);
    let main =
        json["annotations"].as_array().into_iter().flatten().find(|note| note["core:label"] == MAIN_CARRIER);
    let edge = |key: &str| main?[key].as_f64();
    Ok(Header {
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
    })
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
