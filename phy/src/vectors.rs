//! The coding and the bursts against outside vectors, and against blocks that real equipment sent.

use clearway_air::{Block, ColourCode, LogicalChannel, Mni, Traffic, TrafficKind, shared_data};
use serde_json::Value;

use crate::SignallingCodec;
use crate::burst::{
    CONTROL_UPLINK, DOWNLINK_SPLIT, DOWNLINK_WHOLE, SYNCHRONIZATION, UPLINK_SPLIT, UPLINK_WHOLE,
};
use crate::coding::{FULL, HALF, Scrambler, TrafficDecoder, TrafficEncoder};

fn rows(name: &str) -> Option<Vec<Value>> {
    let text = std::fs::read_to_string(shared_data(name)?).unwrap();
    Some(text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

fn bits(value: &Value) -> Vec<u8> {
    value.as_str().unwrap_or_default().bytes().map(|digit| digit - b'0').collect()
}

fn soft(bits: &[u8]) -> Vec<i8> {
    bits.iter().map(|&bit| if bit == 0 { 20 } else { -20 }).collect()
}

fn channel(row: &Value) -> Option<LogicalChannel> {
    LogicalChannel::ALL.into_iter().find(|channel| row["channel"] == channel.name())
}

fn check_speech(row: &Value, scrambler: &Scrambler) {
    let stolen = row["channel"] == "TCH/S half";
    let frame_a = "0".repeat(if stolen { TrafficKind::SPEECH_FRAME_BITS } else { 0 });
    let speech = (frame_a + row["type1"].as_str().unwrap()).parse().unwrap();
    let traffic = Traffic { kind: TrafficKind::Speech, bits: speech, good: [!stolen, true] };
    let mut coded = [0; FULL];
    TrafficEncoder::default().encode(&traffic, stolen, scrambler, &mut coded);
    assert_eq!(coded[usize::from(stolen) * HALF..], bits(&row["type5"]), "{}", row["id"]);
    let soft = soft(&coded).try_into().unwrap();
    assert_eq!(TrafficDecoder::default().decode(traffic.kind, &soft, stolen.into(), scrambler), traffic);
}

#[test]
fn every_coding_vector_matches() {
    let Some(rows) = rows("vectors/coding.jsonl") else { return };
    assert_eq!(rows.len(), 116);
    for row in &rows {
        let number = |key: &str| row[key].as_u64().unwrap() as u16;
        let colour = ColourCode {
            mni: Mni { mcc: number("mcc"), mnc: number("mnc") },
            colour: number("colour_code") as u8,
        };
        let id = &row["id"];
        match (row["kind"].as_str().unwrap(), channel(row)) {
            ("scrambler", _) => {
                assert_eq!(Scrambler::new(colour).sequence[..], bits(&row["sequence"]), "{id}")
            }
            ("block", Some(channel)) => {
                let (codec, block) =
                    (SignallingCodec::new(channel, colour), row["type1"].as_str().unwrap().parse().unwrap());
                assert_eq!(codec.encode(&block), bits(&row["type5"]), "{id}");
                assert_eq!(codec.decode(&soft(&bits(&row["type5"]))), Some(block), "{id}");
            }
            ("block", None) => check_speech(row, &Scrambler::new(colour)),
            _ => {
                let layout = match (row["burst"].as_str().unwrap(), row["training"] == "n") {
                    ("SB", _) => &SYNCHRONIZATION,
                    ("CB", _) => &CONTROL_UPLINK,
                    ("NDB", true) => &DOWNLINK_WHOLE,
                    ("NDB", false) => &DOWNLINK_SPLIT,
                    (_, true) => &UPLINK_WHOLE,
                    (_, false) => &UPLINK_SPLIT,
                };
                let coded = [bits(&row["cb"]), bits(&row["bkn1"]), bits(&row["bkn2"])].concat();
                assert_eq!(
                    layout.build(&coded, &bits(&row["bb"]))[..layout.bits],
                    bits(&row["bits"]),
                    "{id}"
                );
            }
        }
    }
}

#[test]
fn blocks_received_off_the_air_decode_with_their_bit_errors() {
    let Some(rows) = rows("vectors/on-air.jsonl") else { return };
    let rows: Vec<_> = rows.iter().filter(|row| row["air"].is_object()).collect();
    assert_eq!(rows.len(), 35);
    for row in rows {
        let seed = u32::from_str_radix(row["air"]["scrambling"].as_str().unwrap(), 16).unwrap();
        let colour = ColourCode { mni: Mni::from_extension(seed >> 8), colour: (seed >> 2 & 0x3f) as u8 };
        let codec = SignallingCodec::new(channel(row).unwrap(), colour);
        let (received, block): (_, Block) =
            (bits(&row["air"]["bits"]), row["bits"].as_str().unwrap().parse().unwrap());
        assert_eq!(codec.decode(&soft(&received)), Some(block), "{}", row["id"]);
        if let Some(expected) = row["air"]["bit_errors"].as_u64() {
            let errors = codec.encode(&block).iter().zip(&received).filter(|(a, b)| a != b).count();
            assert_eq!(errors as u64, expected, "{}", row["id"]);
        }
    }
}

/// Equations 8.2, 8.7, 8.10, 8.11, 8.35 and 8.36 to the letter, counting from 1.
fn data_by_the_equations(blocks: &[Block], depth: usize) -> Vec<Vec<u8>> {
    let (p, skip): (&[usize], _) =
        if blocks[0].len() == 288 { (&[1, 2, 5], 65) } else { (&[1, 2, 3, 5, 6, 7], 35) };
    let generators: [&[usize]; 4] = [&[0, 1, 4], &[0, 2, 3, 4], &[0, 1, 2, 4], &[0, 1, 3, 4]];
    let b3 = |m: usize, j: usize| {
        let i = j + (j - 1) / skip;
        let v = 8 * ((i - 1) / p.len()) + p[i - p.len() * ((i - 1) / p.len()) - 1];
        let (k, g) = ((v - 1) / 4 + 1, (v - 1) % 4);
        generators[g].iter().filter(|&&d| k > d && blocks[m - 1].get(k - d - 1) == Some(true)).count() as u8
            % 2
    };
    let b4 = |m: usize| {
        let mut b4 = vec![0; FULL];
        for k in 1..=FULL {
            let (j, i) = ((k - 1) / (FULL / depth), (k - 1) % (FULL / depth));
            b4[103 * k % FULL] = if m > j { b3(m - j, j + 1 + i * depth) } else { 0 };
        }
        b4
    };
    (1..=blocks.len()).map(b4).collect()
}

#[test]
fn protected_data_follows_the_equations_and_comes_out_after_its_depth() {
    let scrambler = Scrambler::bsch();
    for kind in
        [1, 4, 8].into_iter().flat_map(|depth| [TrafficKind::Data48 { depth }, TrafficKind::Data24 { depth }])
    {
        let (TrafficKind::Data48 { depth } | TrafficKind::Data24 { depth }) = kind else { unreachable!() };
        let depth = usize::from(depth);
        let block =
            |n: u8| Block::from_bytes(&[n.wrapping_mul(37), 0x5c ^ n, 0x91].repeat(12), kind.bits()).unwrap();
        let blocks: Vec<_> = (0..20).map(block).collect();
        let (mut encoder, mut decoder) = (TrafficEncoder::default(), TrafficDecoder::default());
        for (m, mut expected) in data_by_the_equations(&blocks, depth).into_iter().enumerate() {
            let mut coded = [0; FULL];
            encoder.encode(&Traffic { kind, bits: blocks[m], good: [true; 2] }, false, scrambler, &mut coded);
            scrambler.scramble(&mut expected);
            assert_eq!(coded[..], expected, "{kind:?}, block {m}");
            // Deep interleaving rides over a stolen half slot.
            let stolen = usize::from(depth > 1 && m == 10);
            let out = decoder.decode(kind, &soft(&coded).try_into().unwrap(), stolen, scrambler);
            let due = (m + 1).checked_sub(depth).map(|m| blocks[m]);
            assert_eq!((out.good == [true; 2]).then_some(out.bits), due, "{kind:?}, block {m}");
        }
    }
}
