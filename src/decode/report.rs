//! Prints and captures what was decoded.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use clearway_air::LogicalChannel;
use clearway_bsc::capture::{Capture, Content, Direction, Dissection, Dissector, Origin};
use indicatif::ProgressBar;
use serde_json::{Map, Value};

use super::Args;

/// PDUs that a cell sends whether or not anything happens.
const ROUTINE: [&str; 7] =
    ["NULL", "ACCESS-ASSIGN", "SYNC", "D-MLE-SYNC", "SYSINFO", "D-MLE-SYSINFO", "ACCESS-DEFINE"];

pub struct Report {
    out: BufWriter<Stdout>,
    json: bool,
    all: bool,
    /// The routine PDUs that have been shown once.
    shown: Vec<&'static str>,
    dissector: Dissector,
    capture: Capture,
    /// Learnt from SYSINFO.
    carrier: u16,
    pub progress: ProgressBar,
    /// Signalling blocks, not counting the AACH, which has no CRC.
    pub good: u64,
    pub bad: u64,
}

impl Report {
    pub fn new(args: &Args, progress: ProgressBar) -> io::Result<Self> {
        Ok(Self {
            out: BufWriter::new(io::stdout()),
            json: args.json,
            all: args.all,
            shown: Vec::new(),
            dissector: Dissector::default(),
            capture: Capture::open(args.pcap.as_deref(), args.gsmtap)?,
            carrier: 0,
            progress,
            good: 0,
            bad: 0,
        })
    }

    /// `place` is the keys that say where in the input the block is.
    pub fn block(
        &mut self,
        place: &Map<String, Value>,
        mut origin: Origin,
        direction: Direction,
        lane: u64,
        content: &Content,
    ) -> io::Result<()> {
        let dissection = match content {
            Content::Signalling(channel, Some(block)) => {
                self.dissector.block(direction, lane, *channel, block)
            }
            _ => Dissection::default(),
        };
        if matches!(content, Content::Signalling(channel, _) if *channel != LogicalChannel::Aach) {
            *(if content.crc_ok() { &mut self.good } else { &mut self.bad }) += 1;
        }
        let carrier = dissection.pdus.first().and_then(|pdu| pdu.fields.get("main_carrier")?.as_u64());
        self.carrier = carrier.map_or(self.carrier, |number| number as u16);
        origin.carrier = self.carrier;
        self.capture.block(&origin, direction, content, &dissection)?;
        self.print(place, content.channel(), content.crc_ok(), &dissection)
    }

    pub fn print(
        &mut self,
        place: &Map<String, Value>,
        channel: &str,
        crc_ok: bool,
        found: &Dissection,
    ) -> io::Result<()> {
        if self.json {
            let mut line = place.clone();
            line.insert("channel".into(), channel.into());
            line.insert("crc_ok".into(), crc_ok.into());
            line.insert("pdus".into(), found.names().into());
            line.insert("fields".into(), found.fields().into());
            line.extend(found.text.clone().map(|text| ("text".into(), text.into())));
            serde_json::to_writer(&mut self.out, &line)?;
            return writeln!(self.out);
        }
        let is_news = |name: &&str| !ROUTINE.contains(name) || !self.shown.contains(name);
        if !self.all && crc_ok && !found.names().iter().any(is_news) {
            return Ok(());
        }
        self.shown.extend(
            found
                .names()
                .into_iter()
                .filter(|name| ROUTINE.contains(name) && is_news(name))
                .collect::<Vec<_>>(),
        );
        let words = place.values().map(|value| {
            value.as_str().map_or_else(|| value.to_string(), |text| text.escape_debug().to_string())
        });
        let place: String = words.map(|word| format!("{word:<8} ")).collect();
        writeln!(self.out, "{place}{channel:<6} {found}{}", if crc_ok { "" } else { "CRC failed" })?;
        if self.out.get_ref().is_terminal() { self.progress.suspend(|| self.out.flush()) } else { Ok(()) }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.progress.finish_and_clear();
        self.capture.flush().and_then(|()| self.out.flush())
    }
}
