//! Sample files as other programs save them.

use std::fs;
use std::path::Path;

use clearway_radio::{Recording, Sample, SigmfWriter};

fn read_all(path: &Path) -> (Recording, Vec<Sample>) {
    let (mut recording, mut all, mut piece) = (Recording::open(path).unwrap(), Vec::new(), [Sample::ZERO; 3]);
    while let len @ 1.. = recording.read(&mut piece).unwrap() {
        all.extend(&piece[..len]);
    }
    (recording, all)
}

fn wav(code: u16, channels: u16, bits: u16, size: u32, data: &[u8]) -> Vec<u8> {
    let format = [code, channels, 0x4000, 0x1f, 0, 0, 0, bits].map(u16::to_le_bytes).concat();
    [b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0", &format[..], b"auxi\x03\0\0\0abc\0data", &size.to_le_bytes(), data]
        .concat()
}

#[test]
fn what_is_written_is_read_back_by_any_of_its_names() {
    let folder = tempfile::tempdir().unwrap();
    let samples: Vec<_> = (0..10).map(|i| Sample::new(i as f32 / 16.0, -0.5)).collect();
    let mut writer = SigmfWriter::create(folder.path().join("a.b"), 576e3, 438e6).unwrap();
    writer.mark_main_carrier(438.025e6).unwrap();
    writer.write(&samples).unwrap();
    writer.finish().unwrap();
    for name in ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"] {
        let (recording, read) = read_all(&folder.path().join(name));
        assert_eq!(read, samples);
        assert_eq!((recording.sample_rate(), recording.frequency()), (576e3, Some(438e6)));
        assert_eq!((recording.carrier_offset(), recording.len()), (Some(25e3), 10));
    }
}

#[test]
fn every_number_format_gives_the_same_sample() {
    let folder = tempfile::tempdir().unwrap();
    let check = |path: &Path| {
        let (recording, read) = read_all(path);
        assert_eq!((recording.sample_rate(), read.len()), (2_048_000.0, 1));
        assert!((read[0] - Sample::new(0.5, -0.25)).norm() < 0.01, "{read:?}");
        recording
    };
    let float = [0.5_f32, -0.25].map(f32::to_le_bytes).concat();
    let cases: [(&str, &[u8]); 5] = [
        ("cu8", &[192, 96, 7]),
        ("ci8", &[64, 224]),
        ("ci16_le", &[0, 64, 0, 224]),
        ("ci16_be", &[64, 0, 224, 0]),
        ("cf32_le", &float),
    ];
    for (datatype, data) in cases {
        let meta = format!(
            "\u{feff}{{\"global\": {{\"core:datatype\": \"{datatype}\", \"core:sample_rate\": 2048000}}}}"
        );
        fs::write(folder.path().join("x.sigmf-data"), data).unwrap();
        for bytes in [meta.encode_utf16().flat_map(u16::to_le_bytes).collect(), meta.into_bytes()] {
            fs::write(folder.path().join("x.sigmf-meta"), bytes).unwrap();
            check(&folder.path().join("x"));
        }
    }
    let path = folder.path().join("baseband_438025kHz_12-00.WAV");
    for file in [
        wav(1, 2, 8, 2, &[192, 96, 1, 2]),
        wav(1, 2, 16, 0, &[0, 64, 0, 224]),
        wav(1, 2, 24, 600, &[0, 0, 64, 0, 0, 224]),
        wav(3, 2, 32, 8, &float),
    ] {
        fs::write(&path, file).unwrap();
        assert_eq!(check(&path).frequency(), Some(438.025e6));
    }
}

#[test]
fn a_bad_file_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let cases: [(&str, &[u8], &str); 8] = [
        ("a.wav", &wav(1, 1, 16, 4, &[0; 4]), "1 channel"),
        ("a.wav", &wav(85, 2, 0, 4, &[0; 4]), "neither PCM"),
        ("a.wav", &wav(1, 2, 16, 0, &[]), "no samples"),
        ("a.wav", b"RIFF", "cut short"),
        ("b.sigmf-meta", b"{", "not JSON"),
        ("b.sigmf-meta", br#"{"global": {"core:datatype": "rf32_le"}}"#, "complex"),
        ("b.sigmf-meta", br#"{"global": {"core:datatype": "cu8"}}"#, "core:sample_rate"),
        ("c.raw", b"1234", "c.raw.sigmf-meta"),
    ];
    for (name, bytes, cause) in cases {
        fs::write(folder.path().join(name), bytes).unwrap();
        let message = Recording::open(folder.path().join(name)).err().unwrap().to_string();
        assert!(message.contains(name) && message.contains(cause), "{message}");
    }
}

#[test]
fn rf64_gives_its_length_and_sdr_console_its_frequency() {
    let folder = tempfile::tempdir().unwrap();
    let chunk = |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let plain = wav(1, 2, 16, u32::MAX, &[0, 64, 0, 224]);
    let sizes = chunk(b"ds64", &[0, 4, 1].map(u64::to_le_bytes).concat());
    let xml = r#"<?xml version="1.0"?><Definition RadioCenterFreq="438025000"/>"#;
    let auxi = chunk(b"auxi", &xml.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let path = folder.path().join("1Hz.wav");
    fs::write(&path, [b"RF64\xff\xff\xff\xffWAVE", &sizes[..], &plain[12..], &auxi].concat()).unwrap();
    let (recording, read) = read_all(&path);
    assert_eq!((recording.frequency(), read), (Some(438.025e6), vec![Sample::new(0.5, -0.25)]));
}

#[test]
fn a_dataset_is_read_between_its_header_and_its_trailer() {
    let folder = tempfile::tempdir().unwrap();
    let meta = r#"{"global": {"core:datatype": "cu16_be", "core:sample_rate": 1e6, "core:dataset": "x.dat",
        "core:trailing_bytes": 4}, "captures": [{"core:header_bytes": 3}]}"#;
    fs::write(folder.path().join("notes.sigmf-meta"), meta).unwrap();
    fs::write(folder.path().join("x.dat"), [9, 9, 9, 192, 0, 96, 0, 9, 9, 9, 9]).unwrap();
    assert_eq!(read_all(&folder.path().join("notes.sigmf-meta")).1, [Sample::new(0.5, -0.25)]);
}
