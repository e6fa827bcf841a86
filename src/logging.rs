//! Logging that never makes its caller wait. Lines go through a bounded queue to a thread that writes
//! them; when standard error is blocked they are dropped, and counted in the next line that gets out.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use tracing::level_filters::LevelFilter;

const QUEUED_LINES: usize = 4096;
const PATIENCE_AT_EXIT: Duration = Duration::from_millis(500);

enum Message {
    Line(Vec<u8>),
    Flush(Sender<()>),
}

#[derive(Clone)]
pub struct Log {
    queue: Sender<Message>,
    dropped: Arc<AtomicU64>,
}

pub fn start(level: LevelFilter) -> Log {
    let log = Log::writing_to(io::stderr());
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(move || writer.clone())
        .init();
    log
}

impl Log {
    fn writing_to(output: impl Write + Send + 'static) -> Self {
        let (queue, messages) = bounded(QUEUED_LINES);
        let log = Self { queue, dropped: Arc::default() };
        let dropped = Arc::clone(&log.dropped);
        std::thread::spawn(move || drain(&messages, &dropped, output));
        log
    }

    /// Gives the queued lines a moment to get out.
    pub fn finish(self) {
        let (done, wait) = bounded(1);
        if self.queue.send_timeout(Message::Flush(done), PATIENCE_AT_EXIT).is_ok() {
            let _ = wait.recv_timeout(PATIENCE_AT_EXIT);
        }
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.queue.try_send(Message::Line(line.into())).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A log that cannot be written is no reason to stop, so errors are ignored.
fn drain(messages: &Receiver<Message>, dropped: &AtomicU64, mut output: impl Write) {
    for message in messages {
        if let count @ 1.. = dropped.swap(0, Ordering::Relaxed) {
            let _ = writeln!(output, "{count} log lines were dropped while standard error was blocked");
        }
        match message {
            Message::Line(line) => drop(output.write_all(&line)),
            Message::Flush(done) => drop(done),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn a_blocked_pipe_costs_lines_and_not_time() {
        let (reader, writer) = io::pipe().unwrap();
        let mut log = Log::writing_to(writer);
        let line = format!("{}\n", "x".repeat(999));
        (0..10_000).for_each(|_| log.write_all(line.as_bytes()).unwrap());
        drop(log);
        let counted = BufReader::new(reader).lines().map(|line| {
            let line = line.unwrap();
            line.split_once(" log lines were dropped")
                .map_or((1, 0), |(count, _)| (0, count.parse().unwrap()))
        });
        let (written, dropped) = counted.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        assert!(dropped > 5000);
        assert_eq!(written + dropped, 10_000);
    }
}
