//! Input that is already blocks: a line of JSON each.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Read};

use clearway_air::{LogicalChannel, Sdu};
use clearway_bsc::capture::{Content, Direction, Dissection, Origin};
use clearway_sdr_config::{Fault, Invalid, decoding_reader};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{Args, open, progress, unreadable};
use crate::Outcome;

const MOST_LINE_BYTES: u64 = 1 << 20;

#[derive(Deserialize)]
struct Row {
    id: Option<Value>,
    direction: String,
    channel: String,
    bits: String,
    /// Shared by the fragments of one message.
    sequence: Option<Value>,
}

enum Bits {
    Block(Content),
    /// A TL-SDU alone.
    Layer3(Box<Sdu>),
}

impl Row {
    fn read(&self) -> Result<(Direction, Bits), Invalid> {
        let direction = match self.direction.to_lowercase().as_str() {
            "dl" => Direction::Downlink,
            "ul" => Direction::Uplink,
            other => {
                return Err(Invalid::new(
                    "direction",
                    format!("{other:?} is no direction"),
                    "write \"dl\" or \"ul\"",
                ));
            }
        };
        let sdu: Sdu = self.bits.parse().map_err(|error| {
            Invalid::new("bits", format!("{error}"), format!("write at most {} of 0 and 1", Sdu::CAPACITY))
        })?;
        if self.channel.eq_ignore_ascii_case("L3") {
            return Ok((direction, Bits::Layer3(sdu.into())));
        }
        let Some(channel) =
            LogicalChannel::ALL.into_iter().find(|c| c.name().eq_ignore_ascii_case(&self.channel))
        else {
            let remedy =
                format!("use one of {}, L3", LogicalChannel::ALL.map(LogicalChannel::name).join(", "));
            return Err(Invalid::new(
                "channel",
                format!("{:?} is no signalling channel", self.channel),
                remedy,
            ));
        };
        if sdu.len() != channel.bits() {
            let remedy = format!("a block of {} has {} type-1 bits", channel.name(), channel.bits());
            return Err(Invalid::new("bits", format!("there are {}", sdu.len()), remedy));
        }
        Ok((direction, Bits::Block(Content::Signalling(channel, sdu.reader().to_bits().ok()))))
    }
}

pub fn decode(args: &Args) -> Outcome {
    let (file, len) = open(&args.file)?;
    let mut report = args.report(progress(len))?;
    let mut input = BufReader::new(decoding_reader(report.progress.wrap_read(file)));
    for number in 1.. {
        let mut line = Vec::new();
        let read = input.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut line);
        let fault = |invalid| Fault::on_line(args.file.display(), Some(number), invalid);
        match read.map_err(|error| unreadable(&args.file, &error))? as u64 {
            0 if number == 1 => {
                return Err(
                    Fault::new(args.file.display(), "is empty", "write one block on each line").into()
                );
            }
            0 => break,
            MOST_LINE_BYTES => {
                return Err(
                    fault(Invalid::new("", "is longer than 1 MiB", "write one block on each line")).into()
                );
            }
            _ if line.trim_ascii().is_empty() => continue,
            _ => {}
        }
        let row: Row = serde_json::from_str(&String::from_utf8_lossy(&line)).map_err(|error| {
            let problem = error.to_string().replace(" at line 1 ", " at ");
            fault(Invalid::new(
                "",
                problem,
                "write one JSON object on each line, with `direction`, `channel` and `bits`",
            ))
        })?;
        let (direction, bits) = row.read().map_err(fault)?;
        let mut place = Map::from_iter(row.id.map(|id| ("id".into(), id)));
        place.insert("direction".into(), row.direction.to_lowercase().into());
        match bits {
            Bits::Layer3(sdu) => report.print(&place, "L3", true, &Dissection::of_sdu(direction, &sdu))?,
            Bits::Block(content) => {
                let mut lane = DefaultHasher::new();
                row.sequence.hash(&mut lane);
                let mut origin = Origin::default();
                origin.seconds = number as f64;
                report.block(&place, origin, direction, lane.finish(), &content)?;
            }
        }
    }
    Ok(report.finish()?)
}
