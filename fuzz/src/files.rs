//! The files that users bring: each is read, or refused with a message.

use clearway_phy::{BitMonitor, Sample};
use clearway_radio::Recording;
use clearway_sdr_config::{Config, Document, Sheet, convert, decode_text, parse_ids};
use clearway_sim::Scenario;

const SCENARIOS: [&str; 3] = [
    include_str!("../../scenarios/demo.toml"),
    include_str!("../../scenarios/areas/figures-05-07-definition.toml"),
    include_str!("../../scenarios/load/soak-blocks.toml"),
];

pub(crate) const CONFIGURATION: &str = r#"
subscriber = [{ id = "101-104", ppc = 14, authorized = true, areas = { 1 = { cells = ["north"] } } }]
group = [{ id = 9001, crv = { default = 1, max = 2 } }, { id = "9002-9004", important = [101] }]
network = { mcc = 901, mnc = 1, admit = "all", echo = 999, migration = true, hang_time = 1, queue_timeout = 5 }
preemption.warning = 1
link.peer = [{ mcc = 901, mnc = 2 }]

[[cell]]
name = "north"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
position = [52.37, 4.90]

[[cell]]
name = "south"
location_area = 2
colour_code = 2
carriers = ["438.525 MHz"]
duplex_spacing = "5 MHz"
"#;

fn accepted<T, E: std::fmt::Display>(result: Result<T, E>) -> bool {
    result.inspect_err(|fault| assert!(!fault.to_string().is_empty())).is_ok()
}

/// Our own file, another station's, and a sheet of subscribers, in any encoding.
pub(crate) fn configuration(input: &[u8]) -> bool {
    let Ok(text) = decode_text("input", input) else { return false };
    accepted(Config::parse(&text))
        | accepted(convert(&Document::new("input", text.as_str())))
        | accepted(Sheet::parse("input", &text).map(|sheet| sheet.to_toml()))
        | parse_ids(&text).is_ok()
}

pub(crate) fn configuration_seeds() -> Vec<Vec<u8>> {
    let foreign = "[phy_io.soapysdr]\ntx_freq = 438025000\nrx_freq = 433025000\n[net_info]\nmcc = 901\nmnc = 1\n\
                   [cell_info]\nfreq_band = 4\nmain_carrier = 1521\nduplex_spacing = 4\nlocation_area = 2\ncolour_code = 1\n";
    [CONFIGURATION, foreign, "id;name;ppc\r\n101;\"Gate; 1\";14\r\n200-299;;\r\n"].map(Vec::from).into()
}

pub(crate) fn scenario(input: &[u8]) -> bool {
    str::from_utf8(input).is_ok_and(|text| accepted(Scenario::parse(text)))
}

pub(crate) fn scenario_seeds() -> Vec<Vec<u8>> {
    SCENARIOS.map(Vec::from).into()
}

/// SigMF, WAV, and a byte for each bit.
pub(crate) fn recording(input: &[u8]) -> bool {
    let mut monitor = BitMonitor::new();
    monitor.push(&input.iter().map(|byte| byte & 1).collect::<Vec<_>>(), |_| {});
    monitor.finish(|_| {});
    let folder = tempfile::tempdir().expect("a folder for the files");
    let name = if input.starts_with(b"R") { "air.wav" } else { "air.sigmf-meta" };
    for name in [name, "air.sigmf-data"] {
        std::fs::write(folder.path().join(name), input).expect("room for a small file");
    }
    accepted(Recording::open(folder.path().join(name)).and_then(|mut recording| {
        let (mut samples, mut total) = ([Sample::ZERO; 256], 0);
        let _ = recording.carrier_offset();
        while let count @ 1.. = recording.read(&mut samples)? {
            total += count;
            assert!(total <= input.len(), "more samples than bytes");
        }
        Ok(())
    }))
}

pub(crate) fn recording_seeds() -> Vec<Vec<u8>> {
    let sigmf = r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 576000, "core:version": "1.0.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 438025000}], "annotations": []}"#;
    let header =
        b"RIFF\x64\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\x00\xee\x02\0\x00\xb8\x0b\0\x04\0\x10\0data\x40\0\0\0";
    vec![sigmf.into(), [&header[..], &[7; 64]].concat()]
}
