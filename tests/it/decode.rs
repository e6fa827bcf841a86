//! `clearway decode`, and its captures as Wireshark reads them.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use clearway_air::shared_data;
use serde_json::Value;

use crate::program::{clearway_in, json_lines};

/// An idle AACH.
const ROW: &str = r#"{"direction":"dl","channel":"AACH","bits":"00001010001010"}"#;

/// One field and the comment of each packet.
pub fn tshark(pcap: &Path, field: &str) -> Vec<(String, String)> {
    let fields = ["-n", "-T", "fields", "-e", field, "-e", "frame.comment", "-r"];
    let output =
        Command::new("tshark").args(fields).arg(pcap).output().expect("tshark is installed by `make test`");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines()
        .map(|line| line.split_once('\t').unwrap())
        .map(|(info, comment)| (info.into(), comment.into()))
        .collect()
}

#[test]
fn every_block_of_real_equipment_gets_its_expectation_and_tshark_agrees() {
    let Some(path) = shared_data("vectors/on-air.jsonl") else { return };
    let folder = tempfile::tempdir().unwrap();
    let lines =
        clearway_in(folder.path(), ["decode", path.to_str().unwrap(), "--json", "--pcap", "out.pcapng"])
            .success()
            .json_lines();
    let rows = json_lines(&fs::read_to_string(path).unwrap());
    assert_eq!(lines.len(), rows.len());
    for (line, row) in lines.iter().zip(&rows) {
        assert_eq!(
            [&line["pdus"], &line["fields"]],
            [&row["expect"]["pdus"], &row["expect"]["fields"]],
            "{}",
            row["id"]
        );
    }

    let packets = tshark(&folder.path().join("out.pcapng"), "_ws.col.Info");
    let channels = tshark(&folder.path().join("out.pcapng"), "tetra.rxchannel1");
    assert!(
        channels
            .iter()
            .any(|(channel, comment)| channel == "2" && comment.contains("uplink 1/1/1 SCH/F MAC-END"))
    );
    assert_eq!(packets.len(), rows.iter().filter(|row| row["channel"] != "L3").count());
    for (theirs, ours) in [("U-Setup", "U-SETUP"), ("D-Release", "D-RELEASE")] {
        let agree = |(info, comment): &(String, String)| {
            info.to_lowercase().contains(&theirs.to_lowercase()) && comment.contains(ours)
        };
        assert!(packets.iter().any(agree), "{theirs} in {packets:#?}");
    }
}

#[test]
fn the_recording_of_a_real_cell_gives_both_calls_and_survives_its_bit_slip() {
    let Some(path) = shared_data("recordings/testnet.bits") else { return };
    let lines =
        clearway_in(Path::new("."), ["decode", path.to_str().unwrap(), "--json"]).success().json_lines();
    let is_signalling = |line: &&Value| !["AACH", "TCH/S"].contains(&line["channel"].as_str().unwrap());
    let good: Vec<&Value> =
        lines.iter().filter(is_signalling).filter(|line| line["crc_ok"] == true).collect();
    assert!(good.len() >= 10_080, "{}", good.len());
    assert!(good.last().unwrap()["t"].as_f64().unwrap() > 78.0);
    let count = |name: &str| {
        good.iter().flat_map(|line| line["pdus"].as_array().unwrap()).filter(|pdu| *pdu == name).count()
    };
    let names =
        ["D-LOCATION UPDATE ACCEPT", "D-CALL PROCEEDING", "D-CONNECT", "D-TX CEASED", "D-RELEASE", "UNKNOWN"];
    assert_eq!(names.map(count), [2, 2, 8, 8, 8, 0]);
}

#[test]
fn blocks_go_out_live_as_gsmtap() {
    let (folder, listener) = (tempfile::tempdir().unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    fs::write(folder.path().join("in.jsonl"), format!("\u{feff}{ROW}\r\n\r\n")).unwrap();
    clearway_in(
        folder.path(),
        ["decode", "in.jsonl", "--gsmtap", &listener.local_addr().unwrap().to_string()],
    )
    .success();
    let mut packet = [0; 64];
    listener.set_nonblocking(true).unwrap();
    let len = listener.recv(&mut packet).unwrap();
    assert_eq!(packet[..len], [2, 4, 5, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0b0000_1010, 0b0010_1000]);
}

#[test]
fn a_bad_recording_gets_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let decode = |name: &str, content: &str| {
        fs::write(folder.path().join(name), content).unwrap();
        clearway_in(folder.path(), ["decode", name])
    };
    decode("a.jsonl", &format!("{ROW}\n{}", ROW.replace("AACH", "SCH/F")))
        .refused("a.jsonl:2: bits: there are 14");
    decode("b.jsonl", &"[".repeat(2 << 20)).refused("longer than 1 MiB");
    decode("c.bits", "0101").refused("byte 0 is 48");
    decode("d.sigmf-meta", "{}").refused("d.sigmf");
    assert_eq!(decode("e.bits", "\0\x01").code, Some(1));
}
