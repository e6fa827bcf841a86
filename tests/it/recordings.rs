//! A simulated downlink, saved as SDR programs save it and distorted as cheap receivers distort it.

use std::f64::consts::TAU;
use std::fs;
use std::process::Command;

use clearway_air::shared_data;
use clearway_phy::Sample;
use clearway_radio::Recording;
use tempfile::TempDir;

use crate::program::{Ran, clearway_in};

const RATE: u32 = 576_000;
const CELL: &str = r#"sim = { duration = 1.5 }
network = { mcc = 901, mnc = 9999 }
cell = [{ name = "lab", location_area = 1, colour_code = 1, carriers = ["438.025 MHz"], duplex_spacing = "5 MHz" }]"#;

/// A folder with `air.sigmf-meta`, which is tuned to 438 MHz.
struct Air {
    folder: TempDir,
    samples: Vec<Sample>,
    good: usize,
}

fn good_blocks(ran: &Ran) -> usize {
    ran.err.lines().find_map(|line| line.split_once(" good blocks")?.0.parse().ok()).unwrap_or(0)
}

fn floats(samples: impl IntoIterator<Item = Sample>) -> Vec<u8> {
    samples.into_iter().flat_map(|sample| [sample.re, sample.im]).flat_map(f32::to_le_bytes).collect()
}

fn wav(samples: impl IntoIterator<Item = Sample>, chunk: &[u8]) -> Vec<u8> {
    let data = floats(samples);
    let format = [16, 0x0002_0003, RATE, RATE * 8, 0x0020_0008].map(u32::to_le_bytes).concat();
    [b"RIFF\0\0\0\0WAVEfmt ", &format[..], chunk, b"data", &(data.len() as u32).to_le_bytes(), &data].concat()
}

impl Air {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("cell.toml"), CELL).unwrap();
        clearway_in(folder.path(), ["sim", "cell.toml", "--quiet", "--iq", "air"]).success();
        let mut recording = Recording::open(folder.path().join("air")).unwrap();
        let mut samples = vec![Sample::ZERO; recording.len() as usize];
        recording.read(&mut samples).unwrap();
        let ran = clearway_in(folder.path(), ["decode", "air"]).success();
        let good = good_blocks(&ran);
        assert!(good > 150 && ran.err.lines().count() == 1, "{}", ran.err);
        Self { folder, samples, good }
    }

    fn shifted(&self, hz: f64) -> impl Iterator<Item = Sample> {
        self.samples.iter().enumerate().map(move |(at, sample)| {
            sample * Sample::cis((TAU * (hz * at as f64 / f64::from(RATE)).fract()) as f32)
        })
    }

    /// `line` starts with the file's name.
    fn decode(&self, line: &str, bytes: &[u8]) -> Ran {
        fs::write(self.folder.path().join(line.split(' ').next().unwrap()), bytes).unwrap();
        clearway_in(self.folder.path(), ["decode"].into_iter().chain(line.split(' ')))
    }

    #[track_caller]
    fn assert_heard(&self, line: &str, bytes: &[u8], note: &str) {
        let ran = self.decode(line, bytes).success();
        assert!(good_blocks(&ran) * 100 >= self.good * 98 && ran.err.contains(note), "{line}: {}", ran.err);
    }
}

#[test]
fn what_a_cheap_receiver_does_is_undone_and_told() {
    let air = Air::new();
    air.assert_heard(
        "swapped.wav",
        &wav(air.samples.iter().map(|s| Sample::new(s.im, s.re)), b""),
        "mirrored",
    );
    let level = (air.samples.iter().map(Sample::norm_sqr).sum::<f32>() / air.samples.len() as f32).sqrt();
    air.assert_heard("spur.wav", &wav(air.shifted(-25e3).map(|s| s + level), b""), "DC spur with -3 dB");
    let named = "baseband_438000000Hz.wav --carrier 438.025MHz";
    air.assert_heard(named, &wav(air.shifted(8_700.0), b""), "(+20 ppm)");
    air.assert_heard(named, &wav(air.shifted(-17_500.0).map(|s| s.conj()), b""), "(-40 ppm)");
    // The cell is 16 kHz from the channel asked for, but its SYSINFO says that it is the next one.
    let beside = air.decode("baseband_438000000Hz.wav --carrier 438.05MHz", &wav(air.shifted(8_700.0), b""));
    assert_eq!((beside.code, good_blocks(&beside)), (Some(1), 0));
}

#[test]
fn the_files_of_sdr_programs_are_read() {
    let air = Air::new();
    let samples = || air.samples.iter().copied();
    let auxi = [&b"auxi\x24\0\0\0"[..], &[0; 32], &438_000_000_u32.to_le_bytes()].concat();
    air.assert_heard("evening.wav --carrier 438.025MHz", &wav(samples(), &auxi), "");
    let gqrx = "gqrx_20260101_120000_438000000_576000_fc.raw --carrier 438.025MHz";
    air.assert_heard(gqrx, &floats(samples()), "GQRX");
    let tar = ["-cf", "-", "air.sigmf-data", "air.sigmf-meta"];
    let archive = Command::new("tar").current_dir(air.folder.path()).args(tar).output().unwrap().stdout;
    air.assert_heard("sent.sigmf", &archive, "");
    let meta = fs::read_to_string(air.folder.path().join("air.sigmf-meta")).unwrap();
    let meta = meta.replace("\"cf32_le\"", "\"cu16_le\", \"core:dataset\": \"other.bin\"");
    let unsigned = |part: f32| ((part * 16_000.0 + 32_768.0) as u16).to_le_bytes();
    let data: Vec<u8> = samples().flat_map(|sample| [sample.re, sample.im]).flat_map(unsigned).collect();
    fs::write(air.folder.path().join("other.sigmf-meta"), &meta).unwrap();
    air.assert_heard("other.bin", &data, "");
    air.assert_heard("other.sigmf-meta", meta.as_bytes(), "");
}

#[test]
fn a_wav_is_read_to_its_end_whatever_its_header_says() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("long.wav");
    let samples_with = |tail: &[u8], zeros: u64| {
        let bytes = [&wav([Sample::ONE; 10], b"")[..], tail].concat();
        fs::write(&path, &bytes).unwrap();
        fs::File::options().write(true).open(&path).unwrap().set_len(bytes.len() as u64 + zeros).unwrap();
        let recording = Recording::open(&path).unwrap();
        (recording.len(), recording.notes().len())
    };
    assert_eq!(samples_with(b"", 1 << 32), (10 + (1 << 29), 1));
    assert_eq!(samples_with(&floats([Sample::ONE; 5]), 0), (15, 1));
    assert_eq!(samples_with(b"LIST\x08\0\0\0INFOabcd", 0), (10, 0));
}

#[test]
fn a_real_cell_reads_the_same_in_every_form_that_a_demodulator_writes() {
    let Some(path) = shared_data("recordings/testnet.bits") else { return };
    let bits = &fs::read(path).unwrap()[..200_000];
    let folder = tempfile::tempdir().unwrap();
    let decode = |name: &str, bytes: Vec<u8>| {
        fs::write(folder.path().join(name), bytes).unwrap();
        clearway_in(folder.path(), ["decode", name, "--json"]).success().out
    };
    let symbols = |eighth: f32| {
        let step = |pair: &[u8]| [1.0, 3.0, -1.0, -3.0][usize::from(2 * pair[0] + pair[1])] * eighth;
        bits.chunks(2).map(step).flat_map(f32::to_le_bytes).collect()
    };
    let expected = decode("a.bits", bits.to_vec());
    assert!(expected.lines().count() > 500);
    let forms = [
        ("a.bin", bits.to_vec()),
        ("a.txt", bits.iter().map(|bit| b'0' + bit).collect()),
        ("a.float", symbols(1.0)),
        ("mirrored.float", symbols(-1.0)),
        ("radians.f32", symbols(std::f32::consts::FRAC_PI_4)),
    ];
    for (name, bytes) in forms {
        assert!(decode(name, bytes) == expected, "{name}");
    }
}

#[test]
fn no_output_destroys_a_file_of_another_kind() {
    let air = Air::new();
    let run = |line: &str| clearway_in(air.folder.path(), line.split(' '));
    fs::write(air.folder.path().join("notes.sigmf-meta"), CELL).unwrap();
    run("decode air --pcap cell.toml").refused("is no capture");
    run("decode air --pcap air.sigmf-data").refused("is no capture");
    run("sim cell.toml --pcap cell.toml").refused("is no capture");
    run("sim cell.toml --iq notes").refused("is no SigMF recording");
    for name in ["cell.toml", "notes.sigmf-meta"] {
        assert_eq!(fs::read_to_string(air.folder.path().join(name)).unwrap(), CELL);
    }
    for _ in 0..2 {
        run("sim cell.toml --quiet --pcap air.pcapng --iq air").success();
    }
}
