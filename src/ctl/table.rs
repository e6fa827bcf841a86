//! The API's JSON as tables for a terminal.

use serde_json::Value;

/// A title, and where the value is in a row. Alternatives are separated by `|`.
pub type Column = (&'static str, &'static str);

pub const CELLS: &[Column] = &[
    ("CELL", "/cell"),
    ("NAME", "/name"),
    ("IN SERVICE", "/in_service"),
    ("POSITION", "/position"),
    ("MAIN CARRIER (Hz)", "/carriers/0/downlink_hz"),
];
pub const CALLS: &[Column] = &[
    ("CALL", "/call"),
    ("FROM", "/caller"),
    ("TO", "/called"),
    ("PRIORITY", "/priority"),
    ("CRV", "/crv"),
    ("PHASE", "/phase"),
    ("TALKER", "/talker"),
    ("CELL/CARRIER/SLOT", "/places"),
    ("QUEUED IN", "/waiting_in"),
];
pub const LINKS: &[Column] = &[("LINK TO", "/network"), ("UP", "/up")];
pub const ALARMS: &[Column] =
    &[("ALARM", "/id"), ("TIME", "/time"), ("KIND", "/alarm"), ("USER", "/user"), ("CALL", "/call")];
pub const REFUSALS: &[Column] =
    &[("REFUSED", "/handset"), ("GROUP", "/group"), ("TIME", "/time"), ("REASON", "/reason")];
pub const RADIOS: &[Column] = &[
    ("RADIO OF", "/cells"),
    ("DEVICE", "/device"),
    ("STATE", "/state"),
    ("SLOTS", "/counters/slots"),
    ("LATE", "/counters/late_slots"),
    ("SKIPPED", "/counters/skipped_slots"),
    ("OVERDUE", "/counters/overdue_slots"),
    ("MARGIN ms", "/margin/p1_ms"),
    ("PEAK dBFS", "/peak_dbfs"),
    ("PROBLEM", "/problem"),
];
pub const SIMULATED: &[Column] = &[("SIMULATED", "/issi"), ("GROUP", "/group"), ("STATE", "/state")];
pub const HANDSETS: &[Column] = &[
    ("HANDSET", "/handset"),
    ("NAME", "/name"),
    ("CELL", "/cell"),
    ("PRESENT", "/present"),
    ("GROUPS", "/groups"),
    ("dBFS", "/quality/level_dbfs"),
    ("Es/N0", "/quality/snr_db"),
    ("ERROR Hz", "/quality/frequency_error_hz"),
    ("ERROR us", "/quality/timing_error_us"),
];
pub const DIRECTORY: &[Column] = &[
    ("ID", "/entry/id"),
    ("KIND", "/role"),
    ("NAME", "/entry/name"),
    ("PC", "/entry/pc|/entry/speech/pc"),
    ("PPC", "/entry/ppc|/entry/speech/ppc"),
    ("CRV", "/entry/crv|/entry/speech/crv"),
    ("DATA", "/entry/data"),
    ("MEMBERS", "/entry/members"),
    ("AUTHORIZED", "/entry/authorized"),
    ("CHANGED", "/defined"),
    ("UNDELIVERED", "/undelivered"),
    ("AREAS", "/entry/areas"),
];
pub const DEFINITIONS: &[Column] =
    &[("FIRST", "/ids/first"), ("LAST", "/ids/last"), ("WHAT", "/facet"), ("VALUE", "/value")];
pub const RECORDS: &[Column] = &[
    ("REQUESTED", "/requested_time"),
    ("CALL", "/call"),
    ("FROM", "/caller"),
    ("TO", "/called"),
    ("PRIORITY", "/priority"),
    ("CRV", "/crv"),
    ("ENDED", "/ended_time"),
    ("BECAUSE", "/reason"),
    ("BY CALL", "/preempted_by"),
];
pub const EVENTS: &[Column] = &[("TIME", "/time"), ("EVENT", "/line")];
pub const SPECTRUM: &[Column] = &[("Hz", "/hz"), ("dBFS", "/dbfs")];

/// Rows for [`DEFINITIONS`]. That SS-PPC is neither activated nor deactivated goes without saying.
pub fn definitions_in_words(rows: &Value) -> Value {
    let row = |row: &Value| {
        let facet = match row["facet"].as_object().and_then(|facet| facet.iter().next()) {
            Some((name, of)) => format!("{name} ({})", words(of)),
            None => words(&row["facet"]),
        };
        let value = match &row["value"] {
            Value::Null if facet.contains("activated") => return None,
            Value::Null => "none".into(),
            Value::Object(tagged) => tagged.values().map(words).collect(),
            _ => String::from("yes"),
        };
        Some(serde_json::json!({ "ids": row["ids"], "facet": facet, "value": value }))
    };
    rows.as_array().into_iter().flatten().filter_map(row).collect()
}

/// Control characters are escaped, so that a name cannot work the terminal.
pub fn words(value: &Value) -> String {
    let joined = |parts: Vec<String>| parts.join(" ");
    match value {
        Value::Null => String::new(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
        Value::String(text) => text
            .chars()
            .map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() })
            .collect(),
        Value::Number(number) => match number.as_f64().filter(|_| number.is_f64()) {
            Some(real) => format!("{}", (real * 1e5).round() / 1e5),
            None => number.to_string(),
        },
        Value::Array(items) => joined(items.iter().map(words).collect()),
        _ if value["mni"].is_object() => format!("{}-{}", words(&value["mni"]), value["ssi"]),
        _ if value["mcc"].is_number() => format!("{}-{}", value["mcc"], value["mnc"]),
        _ if value["channel"].is_object() => {
            format!("{}/{}/{}", value["cell"], value["channel"]["carrier"], value["channel"]["slot"])
        }
        Value::Object(fields) => {
            joined(fields.iter().map(|(key, value)| format!("{key}={}", words(value))).collect())
        }
    }
}

pub fn cell(row: &Value, pointers: &str) -> String {
    let value = pointers.split('|').find_map(|pointer| row.pointer(pointer)).unwrap_or(&Value::Null);
    match value.as_f64() {
        Some(seconds) if pointers.ends_with("time") => {
            jiff::Timestamp::from_millisecond((seconds * 1e3).round() as i64)
                .map_or(String::new(), |time| format!("{time:.3}"))
        }
        Some(level) if value.is_f64() => format!("{level:.1}"),
        _ => words(value),
    }
}

/// Columns that no row fills are left out, unless there are no rows.
pub fn table(columns: &[Column], rows: &Value) -> String {
    let rows = rows.as_array().map_or(&[][..], Vec::as_slice);
    let mut lines = vec![String::new(); rows.len() + 1];
    for (title, pointers) in columns {
        let cells: Vec<String> =
            [(*title).into()].into_iter().chain(rows.iter().map(|row| cell(row, pointers))).collect();
        if rows.is_empty() || cells[1..].iter().any(|cell| !cell.is_empty()) {
            let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0).min(80);
            lines.iter_mut().zip(cells).for_each(|(line, cell)| *line += &format!("{cell:<width$}  "));
        }
    }
    lines.iter().map(|line| line.trim_end().to_owned() + "\n").collect()
}
