//! What became of the offered calls, for each priority.

use std::collections::BTreeMap;
use std::fmt;

use clearway_air::{Priority, SlotTime};
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Completed,
    Preempted,
    Blocked,
    Refused,
    Abandoned,
}

/// The calls of one requested priority. Times are in seconds, from the start of the slot that carried
/// U-SETUP to the end of the one that connected the call.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PriorityReport {
    pub priority: Priority,
    pub connected: u64,
    /// Of those connected, the ones that were told to wait first.
    pub waited: u64,
    /// Of those connected, the ones that lost their channel to another call.
    pub preempted: u64,
    /// Released for want of a channel.
    pub blocked: u64,
    /// Released for another reason, such as a busy party.
    pub refused: u64,
    /// Given up by the handset: its access failed, or it vanished.
    pub abandoned: u64,
    pub mean_wait: f64,
    pub median_wait: f64,
    pub p95_wait: f64,
    pub p99_wait: f64,
    pub longest_wait: f64,
    /// From the connection to the release.
    pub mean_hold: f64,
}

impl PriorityReport {
    /// The name and the keys under which an expectation finds it.
    pub(crate) const AS_EVENT: (&str, &[&str]) = (
        "load",
        &[
            "priority",
            "connected",
            "waited",
            "preempted",
            "blocked",
            "refused",
            "abandoned",
            "mean_wait",
            "median_wait",
            "p95_wait",
            "p99_wait",
            "longest_wait",
            "mean_hold",
        ],
    );
}

/// What Erlang C predicts from the measured arrival rate and holding time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    pub channels: usize,
    pub erlangs: f64,
    /// The share of calls that wait.
    pub waiting: f64,
    /// Seconds in the queue, over all calls.
    pub mean_wait: f64,
}

impl Prediction {
    /// `None` if the queue would grow without end.
    pub(super) fn new(channels: usize, rate: f64, hold: f64) -> Option<Self> {
        let (erlangs, servers) = (rate * hold, channels as f64);
        let erlang_b =
            (1..=channels).fold(1.0, |blocked, n| erlangs * blocked / (n as f64 + erlangs * blocked));
        let waiting = servers * erlang_b / (servers - erlangs * (1.0 - erlang_b));
        (erlangs < servers).then_some(Self {
            channels,
            erlangs,
            waiting,
            mean_wait: waiting * hold / (servers - erlangs),
        })
    }
}

/// What became of the calls that `[[load]]` offered.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LoadReport {
    pub seconds: f64,
    /// Rising.
    pub priorities: Vec<PriorityReport>,
    /// For one stream of group calls in one cell.
    pub erlang_c: Option<Prediction>,
}

#[derive(Debug, Default)]
struct Counts {
    report: PriorityReport,
    /// How many calls waited each number of slots.
    waits: BTreeMap<u64, u64>,
    held: (u64, f64),
}

#[derive(Debug, Default)]
pub(super) struct Tally(BTreeMap<Priority, Counts>);

impl Tally {
    pub fn connected(&mut self, priority: Priority, wait: f64, queued: bool) {
        let counts = self.0.entry(priority).or_default();
        counts.report.connected += 1;
        counts.report.waited += u64::from(queued);
        *counts.waits.entry((wait / SlotTime::SECONDS).round() as u64).or_default() += 1;
    }

    pub fn held(&mut self, priority: Priority, seconds: f64) {
        let (calls, total) = &mut self.0.entry(priority).or_default().held;
        (*calls, *total) = (*calls + 1, *total + seconds);
    }

    pub fn count(&mut self, priority: Priority, outcome: Outcome) {
        let report = &mut self.0.entry(priority).or_default().report;
        match outcome {
            Outcome::Completed => {}
            Outcome::Preempted => report.preempted += 1,
            Outcome::Blocked => report.blocked += 1,
            Outcome::Refused => report.refused += 1,
            Outcome::Abandoned => report.abandoned += 1,
        }
    }

    pub fn report(&self, seconds: f64) -> Option<LoadReport> {
        let priorities = self.0.iter().map(|(&priority, counts)| {
            let calls = counts.report.connected as f64;
            let percentile = |share: f64| {
                let mut below = 0;
                let reached = counts.waits.iter().find(|(_, count)| {
                    below += **count;
                    below as f64 >= share * calls
                });
                reached.map_or(0.0, |(slots, _)| SlotTime(*slots).seconds())
            };
            let total: u64 = counts.waits.iter().map(|(slots, count)| slots * count).sum();
            PriorityReport {
                priority,
                mean_wait: SlotTime(total).seconds() / calls.max(1.0),
                median_wait: percentile(0.5),
                p95_wait: percentile(0.95),
                p99_wait: percentile(0.99),
                longest_wait: percentile(1.0),
                mean_hold: counts.held.1 / counts.held.0.max(1) as f64,
                ..counts.report
            }
        });
        (!self.0.is_empty()).then(|| LoadReport { seconds, priorities: priorities.collect(), erlang_c: None })
    }
}

impl fmt::Display for LoadReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "priority  connected  waited  pre-empted  blocked  refused  abandoned")?;
        write!(f, "  wait/s: mean  median     95 %     99 %  longest  hold/s")?;
        self.priorities.iter().try_for_each(|row| {
            let PriorityReport { priority, connected, waited, preempted, blocked, refused, abandoned, .. } = row;
            write!(f, "\n{priority:>8} {connected:>10} {waited:>7} {preempted:>11} {blocked:>8} {refused:>8} {abandoned:>10}")?;
            write!(f, " {:>13.3} {:>7.3} {:>8.3} {:>8.3}", row.mean_wait, row.median_wait, row.p95_wait, row.p99_wait)?;
            write!(f, " {:>8.3} {:>7.2}", row.longest_wait, row.mean_hold)
        })?;
        let (Some(theory), [row]) = (self.erlang_c, &self.priorities[..]) else { return Ok(()) };
        let measured = 100.0 * row.waited as f64 / row.connected.max(1) as f64;
        write!(
            f,
            "
Erlang C for {:.2} erlangs on {} channels: ",
            theory.erlangs, theory.channels
        )?;
        write!(f, "{:.1} % wait (measured {measured:.1} %), ", 100.0 * theory.waiting)?;
        write!(f, "{:.2} s on average (measured {:.2} s, with the set-up)", theory.mean_wait, row.mean_wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn erlang_c_for_two_erlangs_on_three_channels_is_four_ninths() {
        let prediction = Prediction::new(3, 0.2, 10.0).unwrap();
        assert!((prediction.waiting - 4.0 / 9.0).abs() < 1e-12);
        assert!((prediction.mean_wait - 40.0 / 9.0).abs() < 1e-12);
        assert_eq!(Prediction::new(3, 0.3, 10.1), None);
    }
}
