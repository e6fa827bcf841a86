//! Input that a demodulator has written: bits, or the phase steps of symbols.

use std::f32::consts::FRAC_PI_2;
use std::io::Read;
use std::path::Path;

use clearway_phy::BitMonitor;
use clearway_sdr_config::Fault;

use super::signal::{CHUNK, finish, print};
use super::{Args, open, progress, unreadable};
use crate::Outcome;

/// What the form of a file is told by: a multiframe or more, in any form.
const HEAD_BYTES: u64 = 128 << 10;
/// A file that is shorter than a burst could be anything.
const LEAST_BYTES: usize = 510;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// A byte of value 0 or 1 for each bit.
    Bytes,
    /// The characters 0 and 1, with any white space.
    Text,
    /// A float for each symbol: its phase step, of which a quarter turn is `quarter_turn`.
    Symbols { quarter_turn: f32 },
}

fn floats(bytes: &[u8]) -> impl Iterator<Item = f32> {
    bytes.as_chunks().0.iter().map(|&float| f32::from_le_bytes(float))
}

impl Form {
    fn of(head: &[u8]) -> Option<Self> {
        if head.len() < LEAST_BYTES {
            return None;
        }
        if head.iter().all(|&byte| byte <= 1) {
            return head.contains(&1).then_some(Self::Bytes);
        }
        if head.iter().all(|byte| b"01".contains(byte) || byte.is_ascii_whitespace()) {
            return Some(Self::Text);
        }
        // The steps are ±1 and ±3 eighths of a turn, which average a quarter. Samples stay below 1.
        let mean = floats(head).map(f32::abs).sum::<f32>() / (head.len() / 4) as f32;
        let largest = floats(head).map(f32::abs).fold(0.0, f32::max);
        let is_in_eighths = floats(head).filter(|step| step.abs() > 2.8).count() > head.len() / 4 / 6;
        let quarter_turn = if is_in_eighths { 2.0 } else { FRAC_PI_2 };
        ((1.1..2.9).contains(&mean) && largest < 8.0).then_some(Self::Symbols { quarter_turn })
    }

    /// Appends the bits in `bytes`, or gives the position of a byte that is none.
    fn read(self, bytes: &[u8], bits: &mut Vec<u8>) -> Result<(), usize> {
        if let Self::Symbols { quarter_turn } = self {
            // Table 5.1: the first bit makes the step negative, and the second makes it large.
            bits.extend(floats(bytes).flat_map(|step| [step < 0.0, step.abs() > quarter_turn].map(u8::from)));
            return Ok(());
        }
        let zero = if self == Self::Text { b'0' } else { 0 };
        for (at, byte) in bytes.iter().enumerate() {
            match byte.wrapping_sub(zero) {
                bit @ 0..=1 => bits.push(bit),
                _ if self == Self::Text && byte.is_ascii_whitespace() => {}
                _ => return Err(at),
            }
        }
        Ok(())
    }
}

/// Whether the file starts with bits or symbols.
pub fn is_demodulated(path: &Path) -> bool {
    let mut head = Vec::new();
    open(path).is_ok_and(|(file, _)| file.take(HEAD_BYTES).read_to_end(&mut head).is_ok())
        && Form::of(&head).is_some()
}

/// A mirrored spectrum negates every step, and so inverts every other bit, from `first` on.
fn unmirror(bits: &mut [u8], first: usize) {
    for bit in bits.iter_mut().skip(first).step_by(2) {
        *bit ^= 1;
    }
}

/// The first inverted bit, if `bits` hold bursts only once they are unmirrored.
fn find_mirroring(bits: &[u8]) -> Option<usize> {
    let bursts = |first: &Option<usize>| {
        let (mut bits, mut bursts) = (bits.to_vec(), 0);
        if let Some(first) = *first {
            unmirror(&mut bits, first);
        }
        BitMonitor::new().push(&bits, |_| bursts += 1);
        bursts
    };
    // Of equals, the last is taken.
    [Some(0), Some(1), None].into_iter().max_by_key(bursts)?
}

pub fn decode(args: &Args) -> Outcome {
    let (mut file, len) = open(&args.file)?;
    let mut next = |most: u64| {
        let mut bytes = Vec::new();
        let read = file.by_ref().take(most).read_to_end(&mut bytes);
        read.map(|_| bytes).map_err(|error| unreadable(&args.file, &error))
    };
    let mut bytes = next(HEAD_BYTES)?;
    let form = Form::of(&bytes).unwrap_or(Form::Bytes);
    match form {
        Form::Bytes if args.file.extension().is_some_and(|extension| extension == "bits") => {}
        Form::Bytes => args.note("it is read as demodulated bits, a byte each")?,
        Form::Text => args.note("it is read as demodulated bits, a character each")?,
        Form::Symbols { .. } => {
            args.note("it is read as demodulated symbols, a float for each phase step")?
        }
    }
    let read = |bytes: &[u8], start: u64| {
        let mut bits = Vec::new();
        form.read(bytes, &mut bits).map(|()| bits).map_err(|at| {
            let problem = format!("byte {} is {}, which is no bit", start + at as u64, bytes[at]);
            Fault::new(args.file.display(), problem, "write one byte for each bit, of value 0 or 1")
        })
    };
    let mut mirrored_from = find_mirroring(&read(&bytes, 0)?);
    if mirrored_from.is_some() {
        args.note("it was demodulated from a mirrored spectrum; that is corrected")?;
    }
    let mut report = args.report(progress(len))?;
    let (mut monitor, mut slots) = (BitMonitor::new(), Vec::new());
    while !bytes.is_empty() {
        let mut bits = read(&bytes, report.progress.position())?;
        if let Some(first) = &mut mirrored_from {
            unmirror(&mut bits, *first);
            *first = (*first + bits.len()) % 2;
        }
        monitor.push(&bits, |slot| slots.push(slot));
        print(&mut report, &mut slots, bytes.len())?;
        bytes = next(CHUNK as u64)?;
    }
    finish(args, report)
}
