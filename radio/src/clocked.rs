//! Both streams on one clock: the count of samples since the first that was received.

use crate::{RxStream, Sample, Setup, StreamError, TxStream};

/// Bits of a rate's fraction. An error in the last of them is one sample in a century.
const FRACTION: u32 = 32;
const SECOND: i128 = 1_000_000_000 << FRACTION;
/// Reads in a row that may bring nothing before the device counts as lost.
const MAX_EMPTY_READS: u32 = 8;
/// Overflows in a row, likewise.
const MAX_OVERFLOWS: u32 = 1000;
/// Writes in a row that may take nothing before the rest of a slot is given up.
const MAX_EMPTY_WRITES: u32 = 3;
/// A longer step forward in the stamps is not a loss of samples but another clock.
const MAX_GAP_SECONDS: i64 = 10;
/// The least pause after a burst, so that the next can start on time.
const RESTART_SAMPLES: u64 = 64;

/// Converts between stamps and indices, always from the origin so that no rounding adds up.
#[derive(Clone, Copy)]
struct Clock {
    origin_ns: i64,
    /// Samples in a second of the stamps, in fixed point.
    rate: i128,
}

fn rounded(numerator: i128, denominator: i128) -> i64 {
    (2 * numerator + denominator).div_euclid(2 * denominator) as i64
}

impl Clock {
    fn new(rate: f64) -> Self {
        Self { origin_ns: 0, rate: (rate * (1_u64 << FRACTION) as f64).round() as i128 }
    }

    fn index(self, time_ns: i64) -> i64 {
        rounded((i128::from(time_ns) - i128::from(self.origin_ns)) * self.rate, SECOND)
    }

    fn time_ns(self, index: u64) -> i64 {
        self.origin_ns.saturating_add(rounded(i128::from(index) * SECOND, self.rate))
    }
}

/// A radio's streams, indexed by sample.
pub struct Clocked {
    pub rx: ClockedRx,
    pub tx: ClockedTx,
}

impl Clocked {
    /// Reads once to learn the time; index 0 is the sample after those.
    pub fn start(rx: Box<dyn RxStream>, tx: Box<dyn TxStream>, setup: &Setup) -> Result<Self, StreamError> {
        let clock = Clock::new(setup.stamp_rate.unwrap_or(setup.sample_rate.into()));
        let mut rx = ClockedRx { stream: rx, clock, next: 0, skew: 0, overflows: 0 };
        let (len, time_ns) = rx.read_some(&mut [Sample::ZERO; 256])?;
        rx.clock.origin_ns = Clock { origin_ns: time_ns, ..clock }.time_ns(len as u64);
        Ok(Self { tx: ClockedTx { stream: tx, clock: rx.clock, burst: None, free_from: 0 }, rx })
    }
}

/// How some samples follow those before them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Continuity {
    Unbroken,
    /// The stamps moved by one sample, which is rounding in the driver and no loss.
    Step,
    /// So many samples are missing before these.
    Gap(u64),
    /// The stamps went back a little; what came twice has been dropped.
    Repeat,
}

pub struct ClockedRx {
    stream: Box<dyn RxStream>,
    clock: Clock,
    next: u64,
    /// By how much the stamps now differ from the count, at most one sample.
    skew: i64,
    overflows: u64,
}

impl ClockedRx {
    fn read_some(&mut self, buffer: &mut [Sample]) -> Result<(usize, i64), StreamError> {
        let (mut empty, mut overflows) = (0, 0);
        while empty < MAX_EMPTY_READS && overflows < MAX_OVERFLOWS {
            match self.stream.read(buffer) {
                Ok((0, _)) | Err(StreamError::Timeout) => empty += 1,
                Ok(read) => return Ok(read),
                // The stream runs on, and the next stamp shows what was lost.
                Err(StreamError::Overflow | StreamError::Lost) => {
                    overflows += 1;
                    self.overflows += 1;
                }
                Err(error) => return Err(error),
            }
        }
        Err(StreamError::Timeout)
    }

    /// Reads the next samples. After an error the device has to be opened again.
    pub fn read(&mut self, buffer: &mut [Sample]) -> Result<(usize, Continuity), StreamError> {
        let (mut len, time_ns) = self.read_some(buffer)?;
        let (ahead, rate) = (
            self.clock.index(time_ns).saturating_sub(self.next as i64),
            (self.clock.rate >> FRACTION) as i64,
        );
        let skew = std::mem::replace(&mut self.skew, if (-1..=1).contains(&ahead) { ahead } else { 0 });
        let continuity = match ahead {
            -1..=1 if ahead == skew => Continuity::Unbroken,
            -1..=1 => Continuity::Step,
            2.. if ahead <= MAX_GAP_SECONDS * rate => {
                self.next += ahead as u64;
                Continuity::Gap(ahead as u64)
            }
            ..-1 if ahead >= -rate / 100 => {
                let repeated = len.min(ahead.unsigned_abs() as usize);
                buffer.copy_within(repeated..len, 0);
                len -= repeated;
                Continuity::Repeat
            }
            _ => return Err(StreamError::ClockJumped),
        };
        self.next += len as u64;
        Ok((len, continuity))
    }

    /// Overflows that the driver has reported since the last call.
    pub fn take_overflows(&mut self) -> u64 {
        std::mem::take(&mut self.overflows)
    }
}

/// What became of a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Whole,
    /// The driver stopped taking samples, and the rest were dropped.
    Partial,
}

pub struct ClockedTx {
    stream: Box<dyn TxStream>,
    clock: Clock,
    /// The index that continues the running burst.
    burst: Option<u64>,
    /// The first index at which a new burst may start.
    free_from: u64,
}

impl ClockedTx {
    /// Sends samples from `index` on, stamping every piece. After an error the device is lost.
    pub fn write(&mut self, mut index: u64, mut samples: &[Sample]) -> Result<Delivery, StreamError> {
        // Some devices read a stamp only when a burst starts, and would close a gap by shifting time.
        if self.burst != Some(index) {
            self.end_burst()?;
            // Whole packets are left out, or the end of every later slot would wait for the next slot.
            let packet = self.stream.packet_len().max(1) as u64;
            let left_out = self.free_from.saturating_sub(index).next_multiple_of(packet);
            samples = samples.get(left_out as usize..).unwrap_or_default();
            index += left_out;
        }
        let mut empty = 0;
        while !samples.is_empty() && empty < MAX_EMPTY_WRITES {
            match self.stream.write(samples, self.clock.time_ns(index), false) {
                Ok(taken @ 1..) => {
                    samples = samples.get(taken..).unwrap_or_default();
                    index += taken as u64;
                    (self.burst, empty) = (Some(index), 0);
                }
                Err(StreamError::Failed) => return Err(StreamError::Failed),
                Ok(0) | Err(_) => empty += 1,
            }
        }
        Ok(if samples.is_empty() { Delivery::Whole } else { Delivery::Partial })
    }

    /// Stops the transmitter once what is queued has left.
    pub fn end_burst(&mut self) -> Result<(), StreamError> {
        let Some(index) = self.burst else { return Ok(()) };
        for _ in 0..MAX_EMPTY_WRITES {
            match self.stream.write(&[Sample::ZERO], self.clock.time_ns(index), true) {
                Ok(1..) => {
                    self.burst = None;
                    self.free_from = index + RESTART_SAMPLES;
                    return Ok(());
                }
                Err(StreamError::Failed) => break,
                Ok(0) | Err(_) => {}
            }
        }
        Err(StreamError::Failed)
    }

    /// The next fault that the driver reports of earlier writes.
    pub fn status(&mut self) -> Option<StreamError> {
        let fault = self.stream.status()?;
        // What follows a lost packet goes out early until a new burst is timed.
        if fault == StreamError::Lost && self.end_burst().is_err() {
            return Some(StreamError::Failed);
        }
        Some(fault)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_and_indices_agree_after_years_at_any_rate() {
        for rate in [512e3, 575_999.998_6, 600e3, 999_999.0, 4608e3] {
            let clock = Clock { origin_ns: 1_700_000_000_123_456_789, ..Clock::new(rate) };
            for index in (0..100).map(|i| i * 777_777_777_777 + i % 7) {
                assert_eq!(clock.index(clock.time_ns(index)), index as i64);
            }
        }
    }
}
